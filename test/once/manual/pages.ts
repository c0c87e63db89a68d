import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const root = fileURLToPath(new URL('../../..', import.meta.url));

export const DOCS = readdirSync(join(root, 'docs')).map((name) => `docs/${name}`);
export const PAGES = ['README.md', 'CHANGELOG.md', ...DOCS];

export const read = (path: string) => readFileSync(join(root, path), 'utf8');
