import { pluralize as pluralizeEnglish, singularize as singularizeEnglish } from 'inflection';

// Table names must be Rails', also where Rails is not English. These are the points on which the inflector differs.
const UNCOUNTABLE = new Set([
  'equipment',
  'fish',
  'information',
  'jeans',
  'money',
  'police',
  'rice',
  'series',
  'sheep',
  'species',
]);
const RAILS_PLURALS: [RegExp, string][] = [
  [/(octop|vir)(us|i)$/, '$1i'],
  [/(potato)$/, '$1s'],
  [/(campus|canvas|.axis|.testis)$/, '$1'],
  [/man$/, 'men'],
  [/^(m|l)ouse$/, '$1ice'],
  [/(.[ml](ouse|ice))$/, '$1s'],
  [/^ox(en)?$/, 'oxen'],
  [/men$/, 'men'],
];
const RAILS_SINGULARS: [RegExp, string][] = [
  [/(analy|diagno|parenthe|progno|synop|the)ses$/, '$1sis'],
  [/(octop|vir)i$/, '$1us'],
  [/(zombie|news|shoe)s?$/, '$1'],
  [/^(ox)en$/, '$1'],
  [/^axes$/, 'axis'],
  [/(?<!speci|regi|abdo|o)men$|(?<=wo)men$/, 'man'],
];

function inflect(word: string, exceptions: [RegExp, string][], english: (word: string) => string): string {
  if (UNCOUNTABLE.has(word)) return word;
  const exception = exceptions.find(([pattern]) => pattern.test(word));
  // The prefix gets past the inflector's long list of uncountable and irregular words, which Rails does not share.
  return exception ? word.replace(...exception) : english(`_${word}`).slice(1);
}

export function pluralize(word: string): string {
  return inflect(word, RAILS_PLURALS, pluralizeEnglish);
}

export function singularize(word: string): string {
  return inflect(word, RAILS_SINGULARS, singularizeEnglish);
}

/** `HTMLPage` and `htmlPage` both give `html_page`. */
export function snakeCase(name: string): string {
  return name.replace(/(?<=[a-z\d])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])/g, '_').toLowerCase();
}

/** `HTMLPage` and `html_page` both give `htmlPage`. */
export function camelCase(name: string): string {
  return snakeCase(name).replace(/(?<=[^_])_+([a-z\d])/g, (_, letter: string) => letter.toUpperCase());
}

/** A name from Rails may have a namespace, as in `Admin::User`. */
export function withoutNamespace(modelName: string): string {
  return modelName.split('::').at(-1)!;
}

export function tableName(modelName: string): string {
  return pluralize(snakeCase(withoutNamespace(modelName)));
}

/** Both names in order, with a prefix that they share written once: `shop_items_tags`. */
export function joinTableName(first: string, second: string): string {
  const [a, b] = [first, second].sort() as [string, string];
  let shared = 0;
  for (let index = 0; index < a.length - 1 && a[index] === b[index]; index++) {
    if (a[index] === '_' || a[index] === '.') shared = index + 1;
  }
  return `${a}_${b.slice(shared)}`;
}

/** `genreIds` for `genres`. The model's own name settles words whose singular a rule gets wrong, such as caches. */
export function idsName(association: string, modelName: string | undefined): string {
  const plural = snakeCase(association);
  const namesModel = modelName !== undefined && tableName(modelName) === plural && !modelName.includes(':');
  return `${camelCase(namesModel ? modelName : singularize(plural))}Ids`;
}
