import type { Child } from 'hono/jsx';
import type { JSX } from 'hono/jsx/jsx-runtime';
import { selectorSpans } from '../../../model/expression.ts';
import { variablesIn } from '../../../model/grafana.ts';
import type { QueryReport, ReadCounts } from '../../../model/query-report.ts';
import { formatTime, type TimeRange } from '../../../model/time.ts';
import { formatBytes } from '../../../model/units.ts';
import type { Outcome } from './api.ts';
import { count } from './parts.tsx';

/** More sets than these are folded, as they would push the rest off the screen. */
const UNFOLDED_SETS = 12;

type Row = readonly [term: string, description: Child];

interface Props {
  readonly outcome: Outcome;
  readonly mayExplain: boolean;
}

/** After a failure, and from `query_url`, there is no report, but Explain still helps. */
export function HowAnswered({ outcome, mayExplain }: Props): JSX.Element {
  const { report, error } = outcome;
  const selectors = report || mayExplain ? selectorsOf(outcome) : [];
  const rows: Row[] = report ? rowsOf(report) : [];
  if (!report && error === undefined)
    rows.push([
      'Evaluated',
      'By the Prometheus at query_url. The gateway cannot tell which reads were for this query.',
    ]);
  if (selectors.length > 0) {
    const list = selectors.map((text) => (
      <Selector text={text} outcome={outcome} mayExplain={mayExplain} />
    ));
    rows.push(['Selectors', list]);
  }
  return (
    <section class="answered" hidden={rows.length === 0}>
      <h2>{error === undefined ? 'How it was answered' : 'What it reads'}</h2>
      <dl class="card">
        {rows.map(([term, description]) => (
          <div>
            <dt>{term}</dt>
            <dd>{description}</dd>
          </div>
        ))}
      </dl>
    </section>
  );
}

function rowsOf(report: QueryReport): Row[] {
  const { sets, pushdown, total, durationMs, queuedMs, reads, requestId } = report;
  const queued = queuedMs > 0 ? `, of which ${count(queuedMs, 'ms', 'ms')} queued` : '';
  const cost = `${count(durationMs, 'ms', 'ms')}${queued}. ${count(reads, 'read')} gave ${describe(total)}.`;
  const rows: Row[] = [
    ['Pushed down', <Pushdown pushdown={pushdown} />],
    ['Filled from a peer', pillOfFills(total) ?? 'Nothing.'],
    ['Cost', cost],
    ['Request id', <code>{requestId}</code>],
  ];
  return sets ? [['Sets asked', <Sets report={report} />], ...rows] : rows;
}

function describe({ series, samples, bytes }: ReadCounts): string {
  return `${count(series, 'series', 'series')}, ${count(samples, 'sample')}, ${formatBytes(bytes)}`;
}

/** Null if all came from the leaders. */
function pillOfFills({ samplesFilled, seriesFromPeer }: ReadCounts): JSX.Element | null {
  const parts = [
    samplesFilled > 0 && `${count(samplesFilled, 'sample')} filled`,
    seriesFromPeer > 0 && `${count(seriesFromPeer, 'series', 'series')} wholly from a peer`,
  ].filter(Boolean);
  return parts.length > 0 ? <span class="pill warn">{parts.join(', ')}</span> : null;
}

function Sets({ report: { sets = [], replicas = [] } }: { report: QueryReport }): JSX.Element {
  const failed = replicas.filter(({ error }) => error).length;
  const chips = (
    <span class="chips">
      {sets.map((name) => (
        <code>{name}</code>
      ))}
    </span>
  );
  return (
    <div>
      {sets.length === 0 && (replicas.length > 0 ? 'None has answered.' : 'None.')}
      {sets.length > UNFOLDED_SETS ? (
        <details>
          <summary>{count(sets.length, 'set')}</summary>
          {chips}
        </details>
      ) : (
        chips
      )}
      <details hidden={replicas.length === 0} open={failed > 0}>
        <summary>
          {count(replicas.length, 'replica') + (failed ? `, ${failed} failed` : '')}
        </summary>
        {replicas.map(({ name, bytes, error }) => (
          <div class={error ? 'problem' : undefined}>
            <code>{name}</code> {error ?? `sent ${formatBytes(bytes)}`}
          </div>
        ))}
      </details>
    </div>
  );
}

const WHY_NOT_PUSHED: Readonly<Record<string, string>> = {
  no_aggregation: 'the query has no aggregation that can be split',
  opted_out: 'the query or a group has opted out',
  limits: 'a limit on series or samples applies',
  no_api: 'a backend does not answer its label or query API',
  other_version: "a replica's version of Prometheus is not the reader's",
  remote_read: 'a replica has a remote_read of its own',
  time_bounds: "the range reaches beyond a group's min_time or max_time",
  no_target: 'some of the series belong to no scraped target',
  overlapping_sets: 'two replica sets may hold the same series',
  gaps: 'the replicas have too many gaps in this range',
  histograms: 'the result has native histograms',
  warning: 'a part came with a warning',
  error: 'a part failed',
};

function Pushdown({ pushdown }: Pick<QueryReport, 'pushdown'>): JSX.Element {
  if (!pushdown) return <span>Nothing: pushdown is off.</span>;
  const { outcome, expressions } = pushdown;
  return (
    <div>
      {outcome !== 'pushed' && `Nothing: ${WHY_NOT_PUSHED[outcome] ?? outcome}.`}
      {outcome === 'pushed' &&
        expressions.map((expression) => (
          <div>
            <code>{expression}</code>
          </div>
        ))}
    </div>
  );
}

function selectorsOf({ expression = '' }: Outcome): string[] {
  // With a variable left in it, there is no telling what is a selector.
  if (variablesIn(expression).some(({ isQuoted }) => !isQuoted)) return [];
  const spans = [...selectorSpans(expression)];
  return [...new Set(spans.map(({ start, end }) => expression.slice(start, end)))];
}

function Selector({ text, outcome, mayExplain }: Props & { text: string }): JSX.Element {
  const { report, steps, view } = outcome;
  const read = report?.selectors.find(({ selector }) => selector === text);
  const { startMs, endMs } = read ?? (steps as TimeRange);
  const search = new URLSearchParams({
    selector: text,
    start: formatTime(startMs),
    end: formatTime(endMs),
    ...(!view.dedup && { dedup: 'false' }),
  });
  return (
    <div class="read">
      <code>{text}</code>
      {read && <span class="quiet">{describe(read)}</span>}
      {read && pillOfFills(read)}
      {mayExplain && <a href={`coverage?${search}#explain`}>Explain</a>}
    </div>
  );
}
