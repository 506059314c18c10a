import { parseAddress } from '../../config/address.ts';
import { UsageError } from '../../model/errors.ts';
import { shorten } from '../../model/format.ts';
import { formatLabels } from '../../model/labels.ts';
import { isNamed, type ReplicaCoverage, type SetCoverage } from '../../read/coverage/answer.ts';
import { printable } from '../terminal.ts';

const MAX_CHOICES = 40;

export interface Found {
  readonly set: SetCoverage;
  readonly replica: ReplicaCoverage;
}

/**
 * The replicas that a person means by a name. A label may name one replica in each of several sets,
 * as `replica=a` does in a sharded fleet; any other name must fit exactly one.
 */
export function findReplicas(
  name: string,
  sets: readonly SetCoverage[],
): { found: Found[]; isLabel: boolean } {
  const all = sets.flatMap((set) => set.replicas.map((replica) => ({ set, replica })));
  const refuse = (cause: string, choices: readonly Found[]): never => {
    const lines = choices
      .slice(0, MAX_CHOICES)
      .map(
        ({ replica: { url, labels } }) =>
          `  ${url} ${formatLabels(new Map(Object.entries(labels)))}`,
      );
    if (choices.length > MAX_CHOICES) lines.push(`  and ${choices.length - MAX_CHOICES} more`);
    // What was typed may be a URL with a password.
    const shown = shorten(name.replace(/[^/]*@/, ''), 200);
    const advice = choices.length > 0 ? '; choose from:' : ', as the answer lists none';
    throw new UsageError(
      [`--require=${shown} ${cause}${advice}`, ...lines].map(printable).join('\n'),
    );
  };
  const exact = all.filter(({ replica }) => replica.url === name);
  if (exact.length > 0) return { found: exact, isLabel: false };
  const byAddress = all.filter(({ replica }) => isAddressOf(name, replica.url));
  const byLabel = all.filter(({ replica }) => isNamed(replica, name));
  const found = [...new Set([...byAddress, ...byLabel])];
  if (found.length === 0) refuse('names no replica', all);
  const isOnePerSet = new Set(found.map(({ set }) => set)).size === found.length;
  if (found.length > 1 && (byAddress.length > 0 || !isOnePerSet)) refuse('is ambiguous', found);
  return { found, isLabel: byAddress.length === 0 };
}

/** `shown` is a URL, or the `namespace/name` of a pod. */
function isAddressOf(name: string, shown: string): boolean {
  const url = shown.includes('://') ? URL.parse(shown) : null;
  if (!url) return shown.split('/').at(-1) === name;
  // A StatefulSet's pod is the first part of its DNS name.
  if (name === url.hostname || name === /^([a-z][\w-]*)\./.exec(url.hostname)?.[1]) return true;
  const typed = parseAddress(name, url.protocol.slice(0, -1))?.url;
  const path = typed?.pathname.replace(/\/$/, '');
  return typed?.origin === url.origin && (path === '' || path === url.pathname);
}
