import type { Child } from 'hono/jsx';
import type { JSX } from 'hono/jsx/jsx-runtime';
import { plural } from '../../model/format.ts';
import { formatTime, type TimeRange } from '../../model/time.ts';
import { formatBytes } from '../../model/units.ts';
import type { ExplainedSeries, Line } from '../../read/explain.ts';
import { type Plan, prunedSets, type SetPlan } from '../../read/plan/plan.ts';
import type { Report } from '../../read/report.ts';
import type { ExplainForm } from './explain-form.ts';
import { Notices, Pill, Table, type Tone } from './parts.tsx';

const MAX_SHADED = 200;

export function ExplainSection({ form }: { form: ExplainForm }): JSX.Element {
  const { explanation, report, range, error } = form;
  const { plan, series, truncated } = explanation;
  return (
    <section id="explain">
      <h2>Explain a read</h2>
      <form action="./#explain">
        <label class="wide">
          Selector
          <input
            name="selector"
            value={form.selector}
            placeholder='up{job="node"}'
            spellcheck={false}
            required
          />
        </label>
        <label>
          From
          <input name="start" value={form.start} title="-1h, now, RFC 3339 or Unix seconds" />
        </label>
        <label>
          To
          <input name="end" value={form.end} title="-1h, now, RFC 3339 or Unix seconds" />
        </label>
        <label class="check">
          <input type="checkbox" name="dedup" value="false" checked={!form.dedup} />
          Keep replicas apart
        </label>
        <button type="submit">Explain</button>
      </form>
      {error && <p class="notice bad">{error}</p>}
      <Notices texts={form.notes} />
      <Notices texts={[...(report?.missing ?? [])].map(([, cause]) => `Partial: ${cause}`)} />
      {report && !error && series.length === 0 && (
        <p class="notice warn">{`No series matches. ${form.cause ?? ''}`}</p>
      )}
      {plan && report && <PlanTable plan={plan} report={report} />}
      {truncated && (
        <p class="notice warn">{`Only the first ${series.length > 1 ? `${series.length} series are` : 'series is'} shown. Narrow the selector to see the others.`}</p>
      )}
      {range && !error && series.map((each) => <SeriesCard series={each} range={range} />)}
    </section>
  );
}

function PlanTable({ plan, report }: { plan: Plan; report: Report }): JSX.Element {
  const row = (set: string, tone: Tone, decision: string, why: Child): JSX.Element => (
    <tr>
      <td>
        <code>{set}</code>
      </td>
      <td>
        <Pill tone={tone}>{decision}</Pill>
      </td>
      <td class="prose">{why}</td>
    </tr>
  );
  return (
    <Table columns={['Set', 'Decision', 'Why, and what came back']}>
      {plan.sets.map((set) =>
        set.absence
          ? row(set.name, 'bad', 'down', set.absence)
          : row(set.name, 'good', 'asked', <Replies set={set} report={report} />),
      )}
      {prunedSets(plan).map(({ name, reason }) => row(name, 'plain', 'pruned', reason))}
    </Table>
  );
}

function Replies({ set, report }: { set: SetPlan; report: Report }): JSX.Element {
  return (
    <>
      <div class="quiet">its labels and its time range can match</div>
      {set.replicas.map(({ backend }) => {
        const reply = report.backends.findLast((each) => each.backend === backend.name);
        return (
          <div class={reply?.error ? 'problem' : undefined}>
            <code>{backend.name}</code>{' '}
            {reply ? (reply.error ?? `sent ${formatBytes(reply.bytes)}`) : 'was not asked'}
          </div>
        );
      })}
    </>
  );
}

function SeriesCard({ series, range }: { series: ExplainedSeries; range: TimeRange }): JSX.Element {
  const { name, merged, replicas, fills, histograms, decision } = series;
  const { filled } = decision;
  return (
    <figure class="card series" data-range={JSON.stringify(range)}>
      <figcaption>
        <code>{name}</code> {histograms && <Pill tone="plain">histogram counts</Pill>}{' '}
        <Pill tone={filled > 0 ? 'warn' : 'plain'}>
          {filled > 0 ? `${plural(filled, 'sample')} filled` : 'nothing filled'}
        </Pill>{' '}
        {decision.overruled.length > 0 && <Pill tone="bad">overruled</Pill>}
      </figcaption>
      <DecisionList series={series} />
      {replicas.map((line, i) => (
        <Plot line={line} overruled={decision.overruled.filter(({ copy }) => copy === i)} />
      ))}
      <Plot line={merged} fills={fills} />
    </figure>
  );
}

interface PlotProps {
  readonly line: Line;
  /** Only the merged line has these. */
  readonly fills?: readonly TimeRange[];
  readonly overruled?: readonly TimeRange[];
}

/** The page's script draws into it. */
function Plot({ line, fills, overruled = [] }: PlotProps): JSX.Element {
  const { name, samples, holes, timesMs, values } = line;
  const data = { timesMs, values, fills, overruled: overruled.slice(0, MAX_SHADED) };
  return (
    <div class={fills ? 'line merged' : 'line'}>
      <div class="legend">
        <code>{name}</code>
        <span class="quiet">{`${plural(samples, 'sample')}, ${plural(holes, 'hole')}`}</span>
        {overruled.length > 0 && <span class="quiet">Shaded: left out.</span>}
        {fills && <span class="quiet">Shaded: from a peer. Times are in UTC; drag to zoom.</span>}
        <output />
      </div>
      <div class="plot" data-line={JSON.stringify(data)} />
    </div>
  );
}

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

/** Explains which replica led, what was overruled, and why. */
function DecisionList({
  series: { decision, replicas },
}: {
  series: ExplainedSeries;
}): JSX.Element {
  const names = replicas.map(({ name }) => name);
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
