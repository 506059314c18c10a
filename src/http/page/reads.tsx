import type { Child } from 'hono/jsx';
import type { JSX } from 'hono/jsx/jsx-runtime';
import { shorten } from '../../model/format.ts';
import { formatBytes, formatDuration } from '../../model/units.ts';
import type { Activity, RecentRead } from '../../read/query-log.ts';
import { Ago, Cell, formatLatency, Pill, Table, type Tone } from './parts.tsx';

const TONES: Partial<Record<RecentRead['outcome'], Tone>> = {
  success: 'warn',
  partial: 'warn',
  canceled: 'plain',
};

interface Listing {
  readonly id: string;
  readonly title: string;
  readonly reads: readonly RecentRead[];
  /** The columns after the usual three, and their cells for one read. */
  readonly columns: readonly string[];
  readonly cells: (read: RecentRead) => Child;
}

function listReads({ id, title, reads, columns, cells }: Listing): JSX.Element {
  return (
    <section id={id}>
      <h2>{title}</h2>
      {reads.length === 0 ? (
        <p class="quiet">None.</p>
      ) : (
        <Table columns={['When', 'Query', 'Caller', ...columns]}>
          {reads.map((read) => (
            <tr>
              <td class="tight">
                <Ago atMs={read.atMs} />
              </td>
              <td class="selector">
                <Selector read={read} />
              </td>
              <Cell label="from" kind="caller">
                {[
                  read.client ?? read.caller,
                  read.grafana_user && `user ${read.grafana_user}`,
                  read.dashboard_uid && `dashboard ${read.dashboard_uid}`,
                  read.panel_id && `panel ${read.panel_id}`,
                ]
                  .filter(Boolean)
                  .join(', ')}
              </Cell>
              {cells(read)}
            </tr>
          ))}
        </Table>
      )}
    </section>
  );
}

export function ActivitySections({ activity }: { activity: Activity }): JSX.Element {
  return (
    <>
      <Costs id="running" title="Running now" reads={activity.running} />
      <Costs id="costliest" title="Costliest of the last hour" reads={activity.costliest} />
      <SlowOrFailedReads reads={activity.slowOrFailed} />
      <EmptyReads reads={activity.empty} />
    </>
  );
}

function Costs(listing: Pick<Listing, 'id' | 'title' | 'reads'>): JSX.Element {
  const cells = (read: RecentRead & { isQueued?: boolean }): Child => {
    const { start, end } = read.expression === undefined ? (read.queries[0] ?? {}) : read;
    const rangeMs = Date.parse(end ?? '') - Date.parse(start ?? '');
    const range = rangeMs > 0 ? formatDuration(rangeMs) : rangeMs === 0 && 'instant';
    return (
      <>
        <Cell label="range" kind="tight">
          {range && [range, read.step].filter(Boolean).join(', step ')}
        </Cell>
        <Cell label="took" kind="tight">
          {formatLatency(read.duration_ms)}
        </Cell>
        <Cell label="queued" kind="tight">
          {read.isQueued ? <Pill tone="warn">waiting</Pill> : formatLatency(read.queued_ms)}
        </Cell>
        <Cell label="read">
          {read.series.toLocaleString('en')} series, {read.samples.toLocaleString('en')} samples,{' '}
          {formatBytes(read.bytes)}
        </Cell>
      </>
    );
  };
  return listReads({ ...listing, columns: ['Range', 'Took', 'Queued', 'Read'], cells });
}

function SlowOrFailedReads({ reads }: Pick<Listing, 'reads'>): JSX.Element {
  const cells = ({ outcome, duration_ms, error, backends }: RecentRead): Child => (
    <>
      <td>
        <Pill tone={TONES[outcome] ?? 'bad'}>
          {outcome === 'success' ? 'slow' : outcome.replace('_', ' ')}
        </Pill>
      </td>
      <Cell label="took" kind="tight">
        {formatLatency(duration_ms)}
      </Cell>
      <Cell kind="prose">{error ?? backends.find((backend) => backend.error)?.error}</Cell>
    </>
  );
  const columns = ['Outcome', 'Took', 'Cause'];
  return listReads({
    id: 'troubled',
    title: 'Recent slow and failed reads',
    reads,
    columns,
    cells,
  });
}

function EmptyReads({ reads }: Pick<Listing, 'reads'>): JSX.Element {
  const cells = ({ hint }: RecentRead): Child => (
    <td class={hint ? 'prose' : 'prose quiet'}>{hint ?? 'No series matches in that range.'}</td>
  );
  const columns = ['Likely cause'];
  return listReads({ id: 'empty', title: 'Recent empty reads', reads, columns, cells });
}

/** Links to the same query in Explain. */
function Selector({ read: { queries, expression } }: { read: RecentRead }): JSX.Element {
  if (expression !== undefined) return <code>{shorten(expression, 500)}</code>;
  if (queries.length === 0) return <span>–</span>;
  const [{ matchers: selector, start, end }] = queries;
  return (
    <a href={`coverage?${new URLSearchParams({ selector, start, end })}#explain`}>
      <code>{shorten(selector, 200)}</code>
    </a>
  );
}
