import type { Gap, SetCoverage } from '../../../read/coverage/answer.ts';

/** One strip of a drawing. */
export interface Row {
  readonly name: string;
  /** The replica labels, as `--require` takes them. */
  readonly labels: string;
  /** Unset where nothing is known, which must not look like having no gaps. */
  readonly gaps?: readonly Gap[];
}

export const TOGETHER = 'together';

/** A row for each replica, and one for the set if all of several replicas could be read. */
export function rowsOf(set: SetCoverage): Row[] {
  const rows = set.replicas.map(({ url, labels, gaps, error }) => ({
    name: url,
    labels: Object.entries(labels)
      .map((pair) => pair.join('='))
      .join(' '),
    gaps: error === undefined && set.targets > 0 ? gaps : undefined,
  }));
  const areAllKnown = rows.length > 1 && rows.every(({ gaps }) => gaps);
  return areAllKnown ? [...rows, { name: TOGETHER, labels: '', gaps: set.gaps }] : rows;
}
