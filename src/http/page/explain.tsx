import type { Child } from 'hono/jsx';
import type { JSX } from 'hono/jsx/jsx-runtime';
import type { Backend } from '../../fleet/backend.ts';
import { plural } from '../../model/format.ts';
import type { Ranges } from '../../model/ranges.ts';
import { formatTime, type TimeRange } from '../../model/time.ts';
import { formatBytes } from '../../model/units.ts';
import { formatSecond, formatSeconds } from '../../read/coverage/words.ts';
import type { GapCover } from '../../read/explain/compare.ts';
import type { ExplainedSeries, Line, ReplicaLine } from '../../read/explain/explain.ts';
import { type Plan, prunedSets, type SetPlan } from '../../read/plan/plan.ts';
import type { BackendReport, Report } from '../../read/report.ts';
import type { ExplainForm } from './explain-form.ts';
import { AsOf, Notices, Pill, Table, type Tone } from './parts.tsx';

const MAX_SHADED = 200;

export function ExplainSection({ form }: { form: ExplainForm }): JSX.Element {
  const { explanation, report, range, gap, error } = form;
  const { plan, series, truncated } = explanation;
  return (
    <section id="explain">
      <h2>Explain a read {report && <AsOf atMs={form.atMs} />}</h2>
      {/* With a fragment in its action, the browser would not send the same form twice. */}
      <form action="coverage">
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
        {gap && (
          <>
            <input type="hidden" name="gap_start" value={gap.startMs / 1000} />
            <input type="hidden" name="gap_end" value={gap.endMs / 1000} />
          </>
        )}
        <button type="submit">Explain</button>
      </form>
      {error && <p class="notice bad">{error}</p>}
      <Notices texts={form.notes} />
      <Notices texts={[...(report?.missing ?? [])].map(([, cause]) => `Partial: ${cause}`)} />
      {plan && report && <Notices texts={outsideSets(plan, report)} />}
      {report && !error && series.length === 0 && (
        <p class="notice warn">{`No series matches. ${form.cause ?? ''}`}</p>
      )}
      {plan && report && <PlanTable plan={plan} report={report} />}
      {truncated && (
        <p class="notice warn">{`Only the first ${series.length > 1 ? `${series.length} series are` : 'series is'} shown. Narrow the selector to see the others.`}</p>
      )}
      {series.length > 0 && !error && (
        <p class="quiet">
          {gap &&
            `Dashed lines mark the gap of ${formatSeconds((gap.endMs - gap.startMs) / 1000)}, ` +
              `from ${formatSecond(gap.startMs)} to ${formatSecond(gap.endMs)}. `}
          Times are in UTC. Drag to zoom.
        </p>
      )}
      {range &&
        !error &&
        series.map((each) => <SeriesCard series={each} range={range} gap={gap} />)}
    </section>
  );
}

/** The replicas that were left out and have no row in the table, as their set is unknown. */
function outsideSets({ sets, unidentified }: Plan, { leftOut }: Report): string[] {
  const listed = new Set(sets.flatMap(({ absent = [] }) => absent));
  return unidentified
    .filter((backend) => leftOut.has(backend) && !listed.has(backend))
    .map((backend) => `${backend.name} was left out: ${leftOut.get(backend)}`);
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
          : row(set.name, ...outcomeOf(set, report), <Replies set={set} report={report} />),
      )}
      {prunedSets(plan).map(({ name, reason }) => row(name, 'plain', 'pruned', reason))}
    </Table>
  );
}

function replyOf(backend: Backend, report: Report): BackendReport | undefined {
  return report.backends.findLast((each) => each.backend === backend.name);
}

function outcomeOf({ replicas, absent = [] }: SetPlan, report: Report): [Tone, string] {
  const replies = replicas.flatMap(({ backend }) => replyOf(backend, report) ?? []);
  const answered = replies.filter(({ error }) => !error).length;
  const all = replicas.length + absent.length;
  if (replies.length === 0) return ['plain', 'not asked'];
  if (answered === 0) return ['bad', 'failed'];
  // The read has ended for another cause, so this set's answer may not have been complete.
  if (!report.succeeded) return ['plain', 'asked'];
  return answered < all ? ['warn', `${answered} of ${all} answered`] : ['good', 'asked'];
}

/** Such as `replica=a`, as the timeline has it. Empty for a backend without replica labels. */
function labelOf({ replicaLabels }: Backend, variant = ''): string {
  return [...Array.from(replicaLabels, (pair) => pair.join('=')), variant].join(' ').trim();
}

function ReplicaName({ backend, variant }: { backend: Backend; variant?: string }): JSX.Element {
  const label = labelOf(backend, variant);
  return (
    <>
      {label && <code>{label}</code>} <code class={label && 'quiet'}>{backend.name}</code>
    </>
  );
}

/** For sentences. A label stands alone where it tells the replica from the others. */
function namesOf(replicas: readonly Pick<ReplicaLine, 'backend' | 'variant'>[]): string[] {
  const labels = replicas.map(({ backend, variant }) => labelOf(backend, variant));
  return labels.map((label, i) => {
    const { name } = replicas[i].backend;
    if (!label) return name;
    return labels.indexOf(label) === labels.lastIndexOf(label) ? label : `${label} (${name})`;
  });
}

function Replies({ set, report }: { set: SetPlan; report: Report }): JSX.Element {
  const backends = [...set.replicas.map(({ backend }) => backend), ...(set.absent ?? [])];
  return (
    <>
      <div class="quiet">its labels and its time range can match</div>
      {backends.map((backend) => {
        const reply = replyOf(backend, report);
        const problem = reply ? reply.error : report.leftOut.get(backend);
        const outcome = reply ? `sent ${formatBytes(reply.bytes)}` : 'was not asked';
        return (
          <div class={problem && 'problem'}>
            <ReplicaName backend={backend} /> {problem ?? outcome}
          </div>
        );
      })}
    </>
  );
}

interface SeriesProps {
  readonly series: ExplainedSeries;
  readonly range: TimeRange;
  readonly gap?: TimeRange;
}

function SeriesCard({ series, range, gap }: SeriesProps): JSX.Element {
  const { name, merged, replicas, fills, histograms, decision } = series;
  return (
    <figure class="card series" data-range={JSON.stringify({ ...range, gap })}>
      <figcaption>
        <code>{name}</code> {histograms && <Pill tone="plain">histogram counts</Pill>}{' '}
        <Pill tone={fills.samples > 0 ? 'warn' : 'plain'}>
          {fills.samples > 0 ? `${plural(fills.samples, 'sample')} filled` : 'nothing filled'}
        </Pill>{' '}
        {decision.overruled.length > 0 && <Pill tone="bad">overruled</Pill>}
      </figcaption>
      <DecisionList series={series} />
      {replicas.map((line, i) => (
        <Plot line={line} overruled={decision.overruled.filter(({ copy }) => copy === i)}>
          <ReplicaName backend={line.backend} variant={line.variant} />
          {line.isCorrupt && <span class="problem">has a corrupt chunk</span>}
        </Plot>
      ))}
      <Plot line={merged} fills={fills.stretches}>
        <code>merged</code>
      </Plot>
    </figure>
  );
}

interface PlotProps {
  readonly line: Line;
  /** Only the merged line has these. */
  readonly fills?: Ranges;
  readonly overruled?: Ranges;
  /** The line's name. */
  readonly children: Child;
}

/** The page's script draws into it. */
function Plot({ line, fills, overruled = [], children }: PlotProps): JSX.Element {
  const { samples, holes, failedScrapes, timesMs, values } = line;
  const shaded = fills ?? overruled;
  const data = { timesMs, values, isMerged: !!fills, shaded: shaded.slice(0, MAX_SHADED) };
  return (
    <div class={fills ? 'line merged' : 'line'}>
      <div class="legend">
        {children}
        <span class="quiet">{`${plural(samples, 'sample')}, ${plural(holes, 'hole')}`}</span>
        {failedScrapes > 0 && <span class="quiet">{plural(failedScrapes, 'failed scrape')}</span>}
        {shaded.length > 0 && (
          <span class="quiet">
            {`Shaded: ${fills ? 'filled from a peer' : 'left out'}`}
            {shaded.length > MAX_SHADED ? `, the first ${MAX_SHADED} times.` : '.'}
          </span>
        )}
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
  series: { decision, replicas, unread, gapCover },
}: {
  series: ExplainedSeries;
}): JSX.Element {
  const names = namesOf([...replicas, ...unread.map((backend) => ({ backend, variant: '' }))]);
  const { overruled, hasDifferentCounters } = decision;
  const sentences = [
    gapCover && whoCovered(gapCover, names, unread.length > 0),
    unread.length > 0 && `${names.slice(replicas.length).join(' and ')} could not be read.`,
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

function whoCovered(
  { by, uncoveredMs }: GapCover,
  names: readonly string[],
  hasUnread: boolean,
): string {
  const nobody = hasUnread ? 'No replica that was read' : 'No replica';
  if (by.length === 0) return `${nobody} covered the gap.`;
  const who = by.map((at) => names[at]).join(' and ');
  if (uncoveredMs === 0) return `${who} covered the gap.`;
  return `${who} covered part of the gap. ${nobody} covered ${formatSeconds(uncoveredMs / 1000)} of it.`;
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
