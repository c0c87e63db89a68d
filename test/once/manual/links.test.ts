import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, it } from 'vitest';
import { withoutCodeBlocks } from '../../../scripts/markdown.js';
import { DOCS, PAGES, read, root } from './pages.js';

function linksIn(page) {
  const prose = withoutCodeBlocks(read(page)).replace(/`[^`\n]*`/g, '');
  return [...prose.matchAll(/\]\(([^)]+)\)/g)].map(([, link]) => link).filter((link) => !/^https?:/.test(link));
}

/** Headings as GitHub names them in links. */
function anchorsIn(page) {
  return [...withoutCodeBlocks(read(page)).matchAll(/^#+ (.*)/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );
}

function resolves(page, link) {
  const [path, anchor] = link.split('#');
  const target = path ? join(dirname(page), path) : page;
  return existsSync(join(root, target)) && (anchor === undefined || anchorsIn(target).includes(anchor));
}

it.each(PAGES)('every link in %s resolves', (page) => {
  expect(linksIn(page).filter((link) => !resolves(page, link))).toEqual([]);
});

it('the README links to every page', () => {
  expect(linksIn('README.md')).toEqual(expect.arrayContaining(DOCS));
});
