import { beforeAll, expect, it } from 'vitest';
import { compileBlocks } from './blocks.js';
import { PAGES, read } from './pages.js';

const fenced = (tags, code) => `\`\`\`${tags}\n${code}\n\`\`\`\n`;
const MISTAKES = [
  fenced('ts', 'User.all();'),
  fenced('ts fragment', 'User.where({ nmae: "Ann" });'),
  fenced('ts fragment', '@column("strnig") declare name: string;'),
];

let problems: string[];
beforeAll(() => {
  problems = compileBlocks(new Map([...PAGES.map((page) => [page, read(page)]), ['mistakes.md', MISTAKES.join('')]]));
});
const problemsIn = (page) => problems.filter((problem) => problem.startsWith(page));

it.each(PAGES)('the code in %s compiles under strict', (page) => {
  expect(problemsIn(page)).toEqual([]);
});

it('the fixtures compile under strict', () => {
  expect(problems.filter((problem) => !/^\S+\.md:/.test(problem))).toEqual([]);
});

it('finds a missing import, and mistakes in fragments', () => {
  expect(problemsIn('mistakes.md')).toEqual([
    expect.stringMatching(/:2: Cannot find name 'User'/),
    expect.stringMatching(/:5: .*nmae/),
    expect.stringMatching(/:8: .*strnig/),
  ]);
});
