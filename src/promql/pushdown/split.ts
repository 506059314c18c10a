// Shares the steps and targets of one replica set out among its replicas and the reader.
import type { Ranges } from '../../model/ranges.ts';

/** A run of steps ends before more than this share of the targets would be left out of it. */
const MOST_LEFT_OUT = 0.25;
/** Each run costs a replica the work of finding the series again. */
const MAX_RUNS = 16;

export interface Steps {
  readonly startMs: number;
  readonly stepMs: number;
  readonly count: number;
}

/** A step at time t needs the samples from t - `fromMs` to t - `toMs`. */
export interface Window {
  readonly fromMs: number;
  readonly toMs: number;
}

/** Successive steps, which one replica evaluates for all targets but some. */
export interface Run {
  readonly steps: Steps;
  /** Its position in the set. Unset if no replica will do, and the reader has all targets. */
  readonly replica?: number;
  /** The instances that the replica has a gap in. */
  readonly leftOut: readonly string[];
}

/** The first and the last step whose window a gap touches. */
interface Touch {
  readonly first: number;
  readonly last: number;
  readonly instance: string;
}

/**
 * Goes through the steps, and gives each run to the usable replica that can take it furthest.
 * Unset if that makes too many runs.
 *
 *   steps      0 1 2 3 4 5 6 7 8 9
 *   a lacks          X X     p         X: all targets, p: one target
 *   b lacks                X X
 *   runs       [ b         ][ a    ]   and the reader has p in the second
 */
export function splitIntoRuns(
  steps: Steps,
  window: Window,
  gapsByInstance: ReadonlyMap<string, readonly Ranges[]>,
  usable: readonly number[],
): Run[] | undefined {
  const mostLeftOut = Math.floor(gapsByInstance.size * MOST_LEFT_OUT);
  const touches = usable.map((replica) => touchesOf(steps, window, gapsByInstance, replica));
  const bestFrom = (first: number): Reach & { replica: number } =>
    usable
      .map((replica, i) => ({ replica, ...reachOf(touches[i], first, steps.count, mostLeftOut) }))
      .reduce((best, each) =>
        (each.end - best.end || best.leftOut.length - each.leftOut.length) > 0 ? each : best,
      );
  const between = (first: number, end: number): Steps => ({
    ...steps,
    startMs: steps.startMs + first * steps.stepMs,
    count: end - first,
  });

  const runs: Run[] = [];
  for (let first = 0; first < steps.count; ) {
    if (runs.length === MAX_RUNS) return undefined;
    const best = bestFrom(first);
    let { end } = best;
    if (end > first)
      runs.push({ steps: between(first, end), replica: best.replica, leftOut: best.leftOut });
    else {
      // No replica gets better before one of the gaps at this step has passed.
      do end = afterNextGap(touches, end);
      while (end < steps.count && bestFrom(end).end === end);
      runs.push({ steps: between(first, end), leftOut: [] });
    }
    first = end;
  }
  return runs;
}

function touchesOf(
  { startMs, stepMs, count }: Steps,
  { fromMs, toMs }: Window,
  gapsByInstance: ReadonlyMap<string, readonly Ranges[]>,
  replica: number,
): Touch[] {
  return [...gapsByInstance]
    .flatMap(([instance, gaps]) =>
      gaps[replica].map((gap) => ({
        first: Math.max(0, Math.ceil((gap.startMs + toMs - startMs) / stepMs)),
        last: Math.min(count - 1, Math.floor((gap.endMs + fromMs - startMs) / stepMs)),
        instance,
      })),
    )
    .filter(({ first, last }) => first <= last)
    .sort((a, b) => a.first - b.first);
}

interface Reach {
  /** The first step that is not in the run. */
  readonly end: number;
  readonly leftOut: readonly string[];
}

function reachOf(
  touches: readonly Touch[],
  from: number,
  count: number,
  mostLeftOut: number,
): Reach {
  const sinceStep = new Map<string, number>();
  let end = count;
  for (const { first, last, instance } of touches) {
    if (last < from || sinceStep.has(instance)) continue;
    if (sinceStep.size === mostLeftOut) {
      end = Math.max(from, first);
      break;
    }
    sinceStep.set(instance, first);
  }
  return {
    end,
    leftOut: [...sinceStep].flatMap(([instance, step]) => (step < end ? instance : [])),
  };
}

function afterNextGap(touches: readonly (readonly Touch[])[], step: number): number {
  const atStep = touches.flat().filter(({ first, last }) => first <= step && step <= last);
  return 1 + atStep.reduce((least, { last }) => Math.min(least, last), Infinity);
}
