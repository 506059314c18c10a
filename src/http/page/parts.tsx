import type { Child, PropsWithChildren } from 'hono/jsx';
import type { JSX } from 'hono/jsx/jsx-runtime';
import { formatName, type LabelMap } from '../../model/labels.ts';
import { formatTime } from '../../model/time.ts';
import { formatDuration } from '../../model/units.ts';

export type Tone = 'good' | 'warn' | 'bad' | 'plain';

export function Pill({ tone, children }: { tone: Tone; children: Child }): JSX.Element {
  return <span class={`pill ${tone}`}>{children}</span>;
}

export function Notices({ texts }: { texts: readonly string[] }): JSX.Element {
  const notices = texts.map((text) => <p class="notice warn">{text}</p>);
  return <>{notices}</>;
}

export function Chips({ labels }: { labels: LabelMap }): JSX.Element {
  return (
    <span class="chips">
      {[...labels].map(([name, value]) => (
        <code>{`${formatName(name)}=${JSON.stringify(value)}`}</code>
      ))}
    </span>
  );
}

export function Table({
  columns,
  children,
}: PropsWithChildren<{ columns: string[] }>): JSX.Element {
  return (
    <div class="card scroll">
      <table>
        <thead>
          <tr>
            {columns.map((column) => (
              <th>{column}</th>
            ))}
          </tr>
        </thead>
        <tbody>{children}</tbody>
      </table>
    </div>
  );
}

interface CellProps {
  /** Stands in for the column's heading on a narrow screen, which shows none. */
  readonly label?: string;
  readonly kind?: string;
  readonly children: Child;
}

/** A cell that may have nothing to show. */
export function Cell({ label, kind, children }: CellProps): JSX.Element {
  if (!children) return <td class="none">–</td>;
  return (
    <td class={kind} data-label={label}>
      {children}
    </td>
  );
}

export function Ago({ atMs }: { atMs: number }): JSX.Element {
  const largestUnit = /^\d+[a-z]/.exec(
    formatDuration(Math.max(0, Math.floor((Date.now() - atMs) / 1000)) * 1000),
  );
  return (
    <time datetime={formatTime(atMs)} title={formatTime(atMs)}>
      {largestUnit?.[0]} ago
    </time>
  );
}

/** When a result was made. age.js adds how long ago that is. */
export function AsOf({ atMs }: { atMs: number }): JSX.Element {
  const time = formatTime(atMs);
  return (
    <span class="quiet as-of">
      as of <time datetime={time}>{`${time.slice(0, 19).replace('T', ' ')} UTC`}</time>{' '}
      <span class="age" />
    </span>
  );
}

/** Text to paste elsewhere. copy.js shows the button. */
export function Snippet({ title, text }: { title: string; text: string }): JSX.Element {
  return (
    <figure class="snippet">
      <figcaption>
        <span>{title}:</span>
        <span class="quiet" role="status" />
        <button type="button" aria-label={`Copy: ${title}`} hidden>
          Copy
        </button>
      </figcaption>
      <pre tabindex={0}>{text}</pre>
    </figure>
  );
}

export function formatLatency(ms: number): string {
  return ms < 1000 ? `${ms.toFixed(ms < 10 ? 1 : 0)} ms` : `${(ms / 1000).toFixed(1)} s`;
}
