import { InvalidValue } from '../errors.js';

/** Other ORMs take conditions in places where these methods do not. Ignoring them would reach every row. */
export function refuseExtra(method: string, given: { length: number }, most: 0 | 1 = 0): void {
  if (given.length <= most) return;
  const takes = most === 0 ? 'no arguments' : 'one argument';
  throw new InvalidValue(`${method}() takes ${takes}. Give conditions to where(), as one object or as sql\`…\`.`);
}
