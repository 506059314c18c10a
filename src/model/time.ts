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

export function resolveMoment(moment: Moment, nowMs: number): number {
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
