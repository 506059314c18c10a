import { ALL_TIME, formatTime, resolveMoment } from './time.ts';
import { parseDuration, parseMoment, parseTime } from './units.ts';

/** How Prometheus's own clients spell "no bound". */
const EXTREMES: Readonly<Record<string, number>> = {
  '-292273086-05-16T16:47:06Z': ALL_TIME.startMs,
  '292277025-08-18T07:12:54.999999999Z': ALL_TIME.endMs,
};

/** A time of the JSON API: Unix seconds or RFC 3339. */
export function parseApiTime(text: string): number | undefined {
  if (Object.hasOwn(EXTREMES, text)) return EXTREMES[text];
  if (!/^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i.test(text)) return parseTime(text);
  return Math.max(ALL_TIME.startMs, Math.min(ALL_TIME.endMs, Math.round(Number(text) * 1000)));
}

/** A time as a person types it: those of the API, `now`, or an offset. A bare `1h` is an hour ago. */
export function parseTypedTime(text: string, nowMs: number): number | undefined {
  const absoluteMs = parseApiTime(text.trim());
  if (absoluteMs !== undefined) return absoluteMs;
  const moment = parseMoment(parseDuration(text) === undefined ? text : `-${text}`);
  return moment && resolveMoment(moment, nowMs);
}

export const TYPED_TIME_HELP =
  'expected a time such as -1h, now, 2026-01-31T12:00:00Z or Unix seconds';

const FINER_UNITS = [
  ['milliseconds', 1e3],
  ['microseconds', 1e6],
  ['nanoseconds', 1e9],
] as const;

/**
 * Says so if a number makes sense as a time, between 1973 and 2286, only in a finer unit than
 * seconds. Such a time is still valid: it is one way to write "no end".
 */
export function findWrongUnit(text: string): string | undefined {
  for (const [unit, perSecond] of FINER_UNITS) {
    const seconds = Number(text) / perSecond;
    if (seconds >= 1e8 && seconds < 1e10) {
      const ms = Math.round(seconds * 1000);
      return `looks like ${unit}, but Unix time is in seconds: use ${ms / 1000} for ${formatTime(ms)}`;
    }
  }
  return undefined;
}
