const DATE_TIME =
  /^(\d{4})-(\d\d)-(\d\d)(?:[T ](\d\d):(\d\d)(?::(\d\d)(?:[.,](\d{1,9}))?)? ?(Z|UTC|[+-]\d\d(?::?\d\d(?::\d\d)?)?)?)?$/i;

export interface ParsedTime {
  date: Date;
  /** The text had digits below a millisecond, which a Date cannot hold. */
  truncated: boolean;
}

function zoneSeconds(zone: string | undefined): number {
  if (zone === undefined || !/^[+-]/.test(zone)) return 0;
  const [hours = 0, minutes = 0, seconds = 0] = zone.match(/\d\d/g)!.map(Number);
  if (hours > 23 || minutes > 59) return NaN;
  return (zone.startsWith('-') ? -1 : 1) * (hours * 3600 + minutes * 60 + seconds);
}

/** Reads an ISO 8601 or SQL time, where no zone means UTC. Says `malformed` or `impossible` (February 30) if it cannot. */
export function parseTime(text: string): ParsedTime | 'malformed' | 'impossible' {
  const match = DATE_TIME.exec(text);
  if (!match) return 'malformed';
  const [, year, month, day, hour = '0', minute = '0', second = '0', fraction = '', zone] = match;
  const date = new Date(0);
  date.setUTCFullYear(Number(year), Number(month) - 1, Number(day));
  const offset = zoneSeconds(zone);
  const exists =
    date.getUTCMonth() === Number(month) - 1 && Number(hour) < 24 && Number(minute) < 60 && Number(second) < 60;
  if (!exists || Number.isNaN(offset)) return 'impossible';
  date.setUTCHours(Number(hour), Number(minute), Number(second) - offset, Number(fraction.padEnd(3, '0').slice(0, 3)));
  return { date, truncated: /[1-9]/.test(fraction.slice(3)) };
}

// The rows of one insert mostly share their timestamps.
let lastFormatted = { time: NaN, text: '' };

/** UTC in the form that Rails stores, which SQLite compares as text: the fraction has six digits or is absent. */
export function formatTime(date: Date): string {
  const time = date.getTime();
  if (time === lastFormatted.time) return lastFormatted.text;
  const iso = date.toISOString();
  const text = `${iso.slice(0, 10)} ${iso.slice(11, 19)}${time % 1000 === 0 ? '' : `${iso.slice(19, 23)}000`}`;
  lastFormatted = { time, text };
  return text;
}
