import type { Sources } from '../../../config/settings.ts';
import type { Warning } from '../../../fleet/warnings/warnings.ts';
import type { ReloadFailure } from '../../../http/context.ts';
import type { Address } from '../../../promql/process/supervised.ts';
import type { ReaderAddress } from '../../../promql/reader/reader.ts';
import type { Activity } from '../../../read/query-log.ts';

/** A registry's `getMetricsAsJSON`. */
export type Snapshot = readonly {
  readonly type: unknown;
  readonly values: readonly { readonly labels: Partial<Record<string, string | number>> }[];
}[];

/** What all the workers together have to show. */
export interface Collected {
  readonly exposition: string;
  readonly activity: Activity;
}

/** How reloads have gone so far, for a new worker to count on from. */
export interface Reloads {
  succeeded: number;
  failed: number;
  /** Set if the latest reload failed. */
  failure?: ReloadFailure;
}

export type ToWorker =
  /** The settings come as text from the primary, so a new worker starts even while the file is bad. */
  | { readonly kind: 'start'; readonly sources: Sources; readonly reloads: Reloads }
  | { readonly kind: 'reload'; readonly sources: Sources }
  | { readonly kind: 'reload-failed'; readonly failure: ReloadFailure }
  /** Is answered with `confirmed`, by when the worker has handled every message before it. */
  | { readonly kind: 'confirm' }
  | { readonly kind: 'reload-answered'; readonly error?: string }
  | { readonly kind: 'reader'; readonly address?: ReaderAddress }
  | { readonly kind: 'ruler'; readonly address: Address }
  | { readonly kind: 'snapshot' }
  | { readonly kind: 'collected'; readonly collected: Collected }
  | { readonly kind: 'starved'; readonly backend: string }
  | { readonly kind: 'shut-down'; readonly withDelay: boolean };

export type ToPrimary =
  | { readonly kind: 'hello' }
  | { readonly kind: 'listening'; readonly url: string; readonly rulerPort?: number }
  | { readonly kind: 'failed'; readonly error: string }
  | { readonly kind: 'collect' }
  | { readonly kind: 'warnings'; readonly warnings: readonly Warning[] }
  | { readonly kind: 'reload-asked' }
  | { readonly kind: 'confirmed'; readonly reloadError?: string }
  | { readonly kind: 'snapshot'; readonly snapshot: Snapshot; readonly activity?: Activity }
  | { readonly kind: 'starved'; readonly backend: string };
