import { replicaLabelsOf } from '../../config/types.ts';
import { formatLabels } from '../../model/labels.ts';
import type { Backend } from '../backend.ts';
import { type Warning, warning } from './warning.ts';

/**
 * A backend that reads through the gateway strips from the answer only the external labels that it
 * filters by. Any other label makes a second copy of each local series. The gateway cannot know all
 * its own addresses, so it goes by a URL's looks, or by having had its own query back.
 */
export function doublesItsSeries(backend: Backend, wasEchoed: boolean): Warning | undefined {
  const { name, identity, labels, env } = backend;
  const all = identity?.remoteReads?.filter(({ readsRecent }) => readsRecent) ?? [];
  const named = all.filter(({ looksLikeGateway }) => looksLikeGateway);
  const suspects = named.length > 0 || !wasEchoed ? named : all;
  if (suspects.length === 0) return undefined;
  if (suspects.every(({ filtersExternalLabels }) => !filtersExternalLabels)) {
    return warning(
      ['doubled', name],
      `${name} seems to read through this gateway with filter_external_labels: false, so its own queries ` +
        'and rules count its data twice. In a replica, set that to true (filterExternalLabels for the operator).',
    );
  }
  const replicaLabels = replicaLabelsOf(env.config);
  const added = [...labels].filter(
    ([label]) => !identity?.external.has(label) && !replicaLabels.includes(label),
  );
  if (added.length === 0) return undefined;
  return warning(
    ['doubled by labels', name],
    `${name} seems to read through this gateway, which adds ${formatLabels(new Map(added))} to its series, so its ` +
      'own queries and rules count them twice. Add that to its external_labels.',
  );
}
