import type { LabelOrder } from '../../model/labels.ts';
import type { Query } from '../../model/query.ts';
import type { Edits } from '../../wire/labels.ts';
import type { LabelRule } from '../label-policy.ts';

/** One query to one backend, and how the series of its reply are edited and ordered. */
export interface BackendQuery {
  readonly query: Query;
  /** What to do with each of the backend's external labels. */
  readonly rules: readonly LabelRule[];
  /** The same rules, encoded for the WebAssembly module. */
  readonly edits: Edits;
  /** The order in which the merge needs the series. */
  readonly order: LabelOrder;
  /** Set where editing labels upsets the order so much that the complete reply must be sorted. */
  readonly sortAll: boolean;
  /** If false, a backend that is itself a gateway is told to keep its replicas apart. */
  readonly dedup: boolean;
}
