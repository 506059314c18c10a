import type { JSX } from 'hono/jsx/jsx-runtime';
import { shorten } from '../../model/text.ts';
import type { RecentRead } from '../../read/journal.ts';
import { Ago, formatLatency, Pill, Table, type Tone } from './parts.tsx';

const TONES: Partial<Record<RecentRead['outcome'], Tone>> = {
  success: 'warn',
  partial: 'warn',
  canceled: 'plain',
};

export function TroubledReads({ reads }: { reads: readonly RecentRead[] }): JSX.Element {
  return (
    <section id="troubled">
      <h2>Recent slow and failed reads</h2>
      {reads.length === 0 ? (
        <p class="quiet">None.</p>
      ) : (
        <Table columns={['When', 'Outcome', 'Selector', 'Caller', 'Took', 'Cause']}>
          {reads.map((read) => (
            <tr>
              <td class="tight">
                <Ago atMs={read.atMs} />
              </td>
              <td>
                <Pill tone={TONES[read.outcome] ?? 'bad'}>
                  {read.outcome === 'success' ? 'slow' : read.outcome.replace('_', ' ')}
                </Pill>
              </td>
              <td>
                <Selector read={read} />
              </td>
              <td class="tight">{read.client ?? read.caller}</td>
              <td class="tight">{formatLatency(read.duration_ms)}</td>
              <td>{read.error ?? read.backends.find(({ error }) => error)?.error ?? '–'}</td>
            </tr>
          ))}
        </Table>
      )}
    </section>
  );
}

export function EmptyReads({ reads }: { reads: readonly RecentRead[] }): JSX.Element {
  return (
    <section id="empty">
      <h2>Recent empty reads</h2>
      {reads.length === 0 ? (
        <p class="quiet">None.</p>
      ) : (
        <Table columns={['When', 'Selector', 'Caller', 'Likely cause']}>
          {reads.map((read) => (
            <tr>
              <td class="tight">
                <Ago atMs={read.atMs} />
              </td>
              <td>
                <Selector read={read} />
              </td>
              <td class="tight">{read.client ?? read.caller}</td>
              <td class={read.hint ? undefined : 'quiet'}>
                {read.hint ?? 'No series matches in that range.'}
              </td>
            </tr>
          ))}
        </Table>
      )}
    </section>
  );
}

/** Links to the same query in Explain. */
function Selector({ read: { queries } }: { read: RecentRead }): JSX.Element {
  if (queries.length === 0) return <span>–</span>;
  const [{ matchers: selector, start, end }] = queries;
  return (
    <a href={`?${new URLSearchParams({ selector, start, end })}#explain`}>
      <code>{shorten(selector, 200)}</code>
    </a>
  );
}
