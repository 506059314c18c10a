import { ALL_TIME, resolveMoment } from './time.ts';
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
