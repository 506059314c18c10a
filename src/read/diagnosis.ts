import type { Backend } from '../fleet/backend.ts';
import { HOP_LABEL } from '../fleet/fleet.ts';
import { shorten } from '../model/format.ts';
import { formatName, METRIC_NAME } from '../model/labels.ts';
import { formatMatcher, matches } from '../model/matchers.ts';
import type { Plan } from './plan/plan.ts';
import { listNearest } from './unmatched.ts';

const READER_ADVICE =
  " If it is one of the reader's own external labels, set filter_external_labels: false in its " +
  'remote_read block, or list the label under ignore_matchers.';

/**
 * The likely cause of an empty answer, where one stands out. A selector
 * that was typed into Explain has no reader to advise on.
 */
export function diagnoseEmpty(
  { resolved, sets, prunedSets, prunedBackends }: Plan,
  isTyped: boolean,
): string | undefined {
  const advice = isTyped ? '' : READER_ADVICE;
  const queried = sets.flatMap(({ replicas }) => replicas.map(({ backend }) => backend));
  const backends = queried.length > 0 ? queried : prunedBackends;
  const lacks = (backend: Backend, name: string): boolean =>
    !backend.labels.has(name) && backend.identity?.stored?.names?.has(name) === false;
  const suspects = resolved.query.matchers.filter(
    (matcher) =>
      matcher.op === '=' &&
      matcher.value !== '' &&
      ![METRIC_NAME, HOP_LABEL].includes(matcher.name),
  );
  const list = (matchers: typeof suspects): string =>
    shorten(matchers.map(formatMatcher).join(', '), 200);

  if (backends.length > 0) {
    const unknown = suspects.filter(({ name }) =>
      backends.every((backend) => lacks(backend, name)),
    );
    if (unknown.length > 0)
      return `No backend has a label for the matcher ${list(unknown)}.${advice}`;
    const foreign = suspects.filter((matcher) =>
      backends.every(
        ({ labels }) =>
          labels.has(matcher.name) && !matches(matcher, labels.get(matcher.name) ?? ''),
      ),
    );
    if (foreign.length > 0) {
      const [{ name, value }] = foreign;
      const values = new Set(backends.map(({ labels }) => labels.get(name) ?? ''));
      const known = `Values of ${formatName(name)}: ${listNearest([...values], value)}.`;
      return `No backend has the external label ${list(foreign)}. ${known}${advice}`;
    }
  }
  if (sets.length === 0 && prunedSets.length > 0)
    return `No set was asked: ${prunedSets[0].name} was pruned as ${prunedSets[0].reason}.`;
  // Without a label API there is no telling, but a reader puts its external labels last.
  const last = suspects.at(-1);
  if (
    last &&
    backends.every(({ identity, labels }) => !identity?.stored?.names && !labels.has(last.name))
  ) {
    return `The matcher ${list([last])} may be the cause.${advice}`;
  }
  return undefined;
}
