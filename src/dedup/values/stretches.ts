import { firstFrom, type SampleIndexes } from '../../model/samples.ts';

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
  for (let i = 0; i < chosen.length; ) {
    const at = chosen[i];
    const copy = copies.findIndex((own) => own[firstFrom(times, own, times[at])] === at);
    const own = copies[copy];
    const from = firstFrom(times, own, times[at]);
    let to = from;
    for (; i < chosen.length && to < own.length && own[to] === chosen[i]; i++) to++;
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
