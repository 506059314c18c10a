import type { TimeRange } from '../../model/time.ts';
import type { Gap, SetCoverage } from './answer.ts';

/** One strip of a drawing. */
export interface Row {
  readonly name: string;
  /** The replica labels, as `--require` takes them. */
  readonly labels: string;
  /** Unset where nothing is known, which must not look like having no gaps. */
  readonly gaps?: readonly Gap[];
}

export const TOGETHER = 'together';
/** About one cell of the command's strip. */
const MIN_SHARE = 1 / 60;

/** The part of the range before the set's first scrape, unless it is too short to matter. */
export function beforeData({
  start,
  end,
  firstScrape = start,
}: SetCoverage): TimeRange | undefined {
  if (firstScrape - start < MIN_SHARE * (end - start)) return undefined;
  return { startMs: start * 1000, endMs: Math.min(firstScrape, end) * 1000 };
}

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
