import type { JSX } from 'hono/jsx/jsx-runtime';
import { plural } from '../../model/format.ts';
import { formatTime } from '../../model/time.ts';
import type { ExplainedSeries } from '../../read/explain.ts';

type Decision = ExplainedSeries['decision'];

const MAX_LISTED = 5;
const FLAWS: Record<NonNullable<Decision['flaw']>, string> = {
  absent: 'has no value to give in this range',
  start: 'misses a scrape at the start of the range',
  end: 'misses a scrape at the end of the range',
  hole: 'has a hole',
  sparse: 'scrapes less often than a peer',
  contradicted: 'has a stale marker or a failed scrape where a peer has a value',
};

interface Props {
  readonly decision: Decision;
  /** Of the replicas, in leader order. */
  readonly names: readonly string[];
}

/** Says in words which replica led, what was overruled, and why. */
export function DecisionList({ decision, names }: Props): JSX.Element {
  const { overruled, hasDifferentCounters } = decision;
  const sentences = [
    whoseValues(decision, names),
    hasDifferentCounters && 'The replicas count different things, so their values are not woven.',
    ...overruled
      .slice(0, MAX_LISTED)
      .map(
        ({ copy, by, startMs, endMs, samples }) =>
          `Overruled: ${plural(samples, 'sample')} of ${names[copy]}, from ${formatTime(startMs)} to ` +
          `${formatTime(endMs)}, as ${names[by]} had a series that replaces it then.`,
      ),
    overruled.length > MAX_LISTED && `And ${overruled.length - MAX_LISTED} more.`,
    overruled.length > 0 && 'If the replicas differ on purpose, set dedup.presence: union.',
  ];
  return <ul class="decision">{sentences.map((sentence) => sentence && <li>{sentence}</li>)}</ul>;
}

function whoseValues({ usedCopies, flaw }: Decision, names: readonly string[]): string {
  const lead = flaw ? `${names[0]} leads, but ${FLAWS[flaw]}.` : `${names[0]} leads.`;
  if (usedCopies.length === 0) return `${lead} The answer leaves the series out.`;
  const whose = usedCopies.map((source) => names[source]).join(' and ');
  if (usedCopies.length > 1) return `${lead} The values are woven from ${whose}.`;
  return usedCopies[0] === 0
    ? `${lead} All values are its own.`
    : `${lead} All values are from ${whose}.`;
}
