import { parseDuration } from './units.ts';

/** Both ends inclusive, as in remote read. Empty where the start is after the end. */
export interface TimeRange {
  readonly startMs: number;
  readonly endMs: number;
}

/** Times are exact to 285,000 years from 1970; query bounds beyond that are clamped. */
export const ALL_TIME: TimeRange = {
  startMs: Number.MIN_SAFE_INTEGER,
  endMs: Number.MAX_SAFE_INTEGER,
};

export function intersect(a: TimeRange, b: TimeRange): TimeRange {
  return { startMs: Math.max(a.startMs, b.startMs), endMs: Math.min(a.endMs, b.endMs) };
}

export function isEmpty(range: TimeRange): boolean {
  return range.startMs > range.endMs;
}

/** A fixed time, or one that moves with the clock. */
export interface Moment {
  readonly ms: number;
  readonly relative: boolean;
}

function resolveMoment(moment: Moment, nowMs: number): number {
  return moment.relative ? nowMs + moment.ms : moment.ms;
}

/** The time that a group holds data for. */
export function coveredRange(
  bounds: { min_time?: Moment; max_time?: Moment },
  nowMs: number,
): TimeRange {
  return {
    startMs: bounds.min_time ? resolveMoment(bounds.min_time, nowMs) : ALL_TIME.startMs,
    endMs: bounds.max_time ? resolveMoment(bounds.max_time, nowMs) : ALL_TIME.endMs,
  };
}

/** RFC 3339, or the bare number where a date cannot hold it. */
export function formatTime(ms: number): string {
  const date = new Date(ms);
  return Number.isNaN(date.getTime()) ? String(ms) : date.toISOString();
}

const RFC_3339 = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?) ?(Z|[+-]\d\d:?\d\d))?$/i;

/** RFC 3339, or a bare date taken as UTC. A time without a zone is ambiguous, so it is refused. */
function parseTime(text: string): number | undefined {
  const match = RFC_3339.exec(text.trim());
  if (!match) return undefined;
  const [, day, time = '00:00', zone = 'Z'] = match;
  const ms = Date.parse(`${day}T${time}${zone.toUpperCase().replace(/:?(\d\d)$/, ':$1')}`);
  // Date.parse rolls 30 February over into March.
  return Number.isNaN(ms) || !new Date(day).toISOString().startsWith(day) ? undefined : ms;
}

/** `now`, an offset from now such as -15d or now-1h, or RFC 3339. */
export function parseMoment(text: string): Moment | undefined {
  const offset = /^(?:now)? *(?:([+-])(.+))?$/.exec(text.trim());
  if (offset && text.trim() !== '') {
    const ms = parseDuration(offset[2] ?? '0');
    return ms === undefined ? undefined : { ms: offset[1] === '-' ? -ms : ms, relative: true };
  }
  const ms = parseTime(text);
  return ms === undefined ? undefined : { ms, relative: false };
}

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
 * Describes the mistake if a number makes sense as a time, between 1973 and 2286, only in a finer unit than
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
