import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const path = (relative: string) => fileURLToPath(new URL(relative, import.meta.url));

export default defineConfig({
  root: path('../..'),
  resolve: { alias: { kinrecord: path('../../src/index.ts') } },
  test: {
    include: ['test/cluster/*.test.ts'],
    globalSetup: 'test/cluster/setup.ts',
    env: { TEST_SERVER_URL: 'mysql:' },
    fileParallelism: false,
    reporters: 'verbose',
    testTimeout: 180_000,
    hookTimeout: 180_000,
  },
});
