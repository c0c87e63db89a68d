export interface CodeBlock {
  /** The words after the opening fence, such as `ts` and `fragment`. */
  tags: string[];
  code: string;
  /** The number of the code's first line. */
  line: number;
}

const FENCED = /^ *```(.*)\n([^]*?)^ *```$/gm;

export function codeBlocks(markdown: string): CodeBlock[] {
  return [...markdown.matchAll(FENCED)].map((match) => ({
    tags: match[1]!.trim().split(/\s+/),
    code: match[2]!,
    line: markdown.slice(0, match.index).split('\n').length + 1,
  }));
}

export function withoutCodeBlocks(markdown: string): string {
  return markdown.replace(FENCED, '');
}
