import type { SampleIndexes } from '../../model/samples.ts';

/** Successive values of one copy: its positions from `from` up to, but not including, `to`. */
export interface Stretch {
  readonly copy: number;
  readonly from: number;
  readonly to: number;
}

/** Says which copy each part of the chosen values came from. */
export function stretchesOf(
  chosen: SampleIndexes,
  times: Float64Array,
  copies: readonly SampleIndexes[],
): Stretch[] {
  const stretches: Stretch[] = [];
  // The chosen values rise in time, so each copy is walked once.
  const positions = copies.map(() => 0);
  for (let i = 0; i < chosen.length; ) {
    const at = chosen[i];
    let copy = -1;
    let own: SampleIndexes;
    let from: number;
    do {
      own = copies[++copy];
      from = positions[copy];
      while (from < own.length && times[own[from]] < times[at]) from++;
      positions[copy] = from;
    } while (from === own.length || own[from] !== at);
    let to = from;
    for (; i < chosen.length && to < own.length && own[to] === chosen[i]; i++) to++;
    positions[copy] = to;
    stretches.push({ copy, from, to });
  }
  return stretches;
}

export function valuesIn(
  stretches: readonly Stretch[],
  copies: readonly SampleIndexes[],
): SampleIndexes {
  const values = new Int32Array(stretches.reduce((sum, { from, to }) => sum + to - from, 0));
  let count = 0;
  for (const { copy, from, to } of stretches) {
    values.set(copies[copy].subarray(from, to), count);
    count += to - from;
  }
  return values;
}
