import { messageOf, UsageError } from '../model/errors.ts';
import { predicateOf } from '../model/matchers.ts';
import type { Query } from '../model/query.ts';
import { NEEDS_QUOTES, parseSelector } from '../model/selector.ts';
import {
  findWrongUnit,
  isEmpty,
  parseTypedTime,
  type TimeRange,
  TYPED_TIME_HELP,
} from '../model/time.ts';
import { printable } from './terminal.ts';

export interface RangeFlags {
  readonly start: string;
  readonly end: string;
}

/** `defaultStart` only serves the error for an --end that lies before it. */
export function rangeOf(flags: RangeFlags, defaultStart: string): TimeRange {
  const nowMs = Date.now();
  const [startMs, endMs] = (['start', 'end'] as const).map((flag) => {
    const timeMs = parseTypedTime(flags[flag], nowMs);
    if (timeMs === undefined)
      throw new UsageError(printable(`--${flag}=${flags[flag]}: ${TYPED_TIME_HELP}`));
    return timeMs;
  });
  if (isEmpty({ startMs, endMs }))
    throw new UsageError(
      wrongUnits(flags)[0] ?? `--end is before --start, which is ${defaultStart} unless set`,
    );
  return { startMs, endMs };
}

export function wrongUnits(flags: RangeFlags): string[] {
  return (['start', 'end'] as const).flatMap((flag) => {
    const mistake = findWrongUnit(flags[flag]);
    return mistake ? `--${flag}=${flags[flag].trim()} ${mistake}` : [];
  });
}

export function matchersOf(selector: string): Query['matchers'] {
  try {
    const matchers = parseSelector(selector);
    if (matchers.length === 0) throw new Error('the selector needs a metric name or a matcher');
    matchers.forEach(predicateOf);
    return matchers;
  } catch (error) {
    const message = printable(messageOf(error));
    // A shell takes the quotes out of a bare up{job="node"}.
    const advice = message.includes(NEEDS_QUOTES)
      ? '; in a shell, put the whole selector in single quotes'
      : '';
    throw new UsageError(message + advice);
  }
}
