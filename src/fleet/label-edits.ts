import { type Config, replicaLabelsOf } from '../config/types.ts';
import type { LabelMap } from '../model/labels.ts';
import { type Edits, encodeEdits, type LabelEdit } from '../wire/labels.ts';
import type { Identity } from './identity.ts';

/** What happens to each external or replica label of a backend's series, whatever the query. */
export interface BackendEdits {
  readonly list: readonly LabelEdit[];
  readonly encoded: Edits;
}

export function drawEdits(
  config: Config,
  identity: Identity | undefined,
  labels: LabelMap,
  dedup: boolean,
): BackendEdits {
  const replicaLabels = replicaLabelsOf(config);
  const removal = config.dedup.replica_labels ? 'always' : 'external';
  const list = [...new Set([...labels.keys(), ...replicaLabels])]
    .filter((name) => !(identity?.kind === 'gateway' && identity.external.has(name)))
    .map(
      (name): LabelEdit => ({
        name,
        value: labels.get(name) ?? '',
        served: identity?.external.has(name) ?? false,
        remove: dedup && replicaLabels.includes(name) ? removal : 'never',
      }),
    );
  return { list, encoded: encodeEdits(list) };
}
