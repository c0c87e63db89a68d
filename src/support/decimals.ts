/** Both as whole numbers of the smaller unit, with its number of places. */
function aligned(a: string, b: string): [bigint, bigint, number] {
  const places = Math.max(...[a, b].map((decimal) => decimal.split('.')[1]?.length ?? 0));
  const [x, y] = [a, b].map((decimal) => {
    const [whole, fraction = ''] = decimal.split('.');
    return BigInt(`${whole}${fraction.padEnd(places, '0')}`);
  }) as [bigint, bigint];
  return [x, y, places];
}

/** Exact, since decimals and bigints may have more digits than a number. */
export function compareDecimals(a: string, b: string): number {
  const [x, y] = aligned(a, b);
  return x < y ? -1 : Number(x > y);
}

export function addDecimals(a: string, b: string): string {
  const [x, y, places] = aligned(a, b);
  const digits = String(x + y < 0n ? -(x + y) : x + y).padStart(places + 1, '0');
  const point = digits.length - places;
  return `${x + y < 0n ? '-' : ''}${digits.slice(0, point)}${places > 0 ? `.${digits.slice(point)}` : ''}`;
}
