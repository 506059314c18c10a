import type { HttpClient } from '../../backend/client/http-client.ts';
import { BackendError, lacksApi } from '../../backend/errors.ts';
import { parseAddress } from '../../config/address.ts';
import { messageOf, UsageError } from '../../model/errors.ts';
import { shorten } from '../../model/format.ts';
import { formatLabels } from '../../model/labels.ts';
import type { TimeRange } from '../../model/time.ts';
import { isNamed, type ReplicaCoverage, type SetCoverage } from '../../read/coverage/answer.ts';
import { type Findings, judgeReplica, type Verdict } from '../../read/coverage/verdict.ts';
import { COVERAGE_START } from '../flags.ts';
import { matchersOf, type RangeFlags, rangeOf, wrongUnits } from '../query-flags.ts';
import { type ClientFlags, clientOf } from '../remote.ts';
import { printable } from '../terminal.ts';
import { formatFindings } from './text.ts';

export interface CoverageFlags extends RangeFlags, ClientFlags {
  readonly match?: readonly string[];
  readonly require?: readonly string[];
  readonly output: 'text' | 'json';
  readonly timeout: number;
}

/** Prints a gateway's coverage, and gives the exit status. */
export async function coverage(url: string, flags: CoverageFlags): Promise<number> {
  const asked = rangeOf(flags, COVERAGE_START);
  const [mistake] = wrongUnits(flags);
  if (mistake) throw new UsageError(mistake);
  // Nothing has been scraped in the future, and a verdict must not claim to cover it.
  const range = { ...asked, endMs: Math.min(asked.endMs, Date.now()) };
  if (range.startMs >= range.endMs)
    throw new UsageError('--start must lie in the past, and before --end');
  const selectors = flags.match ?? [];
  selectors.forEach(matchersOf);
  if (flags.require?.some((name) => name.trim() === ''))
    throw new UsageError('--require needs the name of a replica');
  const client = clientOf(url, flags);
  const findings = await askCoverage(client, range, selectors, flags.timeout).finally(() =>
    client.close(),
  );
  const required = (flags.require ?? []).flatMap((name) => judgeRequired(name.trim(), findings));
  const lines = required.map(({ text }) => `${printable(text)}\n`).join('');
  if (flags.output === 'json') {
    const { sets, warnings } = findings;
    const answer = {
      status: 'success',
      data: sets,
      warnings: warnings.length > 0 ? warnings : undefined,
    };
    process.stdout.write(`${JSON.stringify(answer)}\n`);
    process.stderr.write(lines);
  } else process.stdout.write(formatFindings(findings) + (lines && `\n${lines}`));
  return required.every(({ tone }) => tone === 'good') ? 0 : 1;
}

function judgeRequired(name: string, findings: Findings): Verdict[] {
  const { found, isLabel } = findReplicas(name, findings.sets);
  const verdicts = found.map(({ set, replica }) => judgeReplica(replica, set, findings));
  // The labels of a replica that never answered are not known, so it may be one of those meant.
  const unread = findings.sets
    .filter((set) => isLabel && !found.some((each) => each.set === set))
    .flatMap(({ replicas }) => replicas.filter(({ error }) => error !== undefined));
  for (const { url } of unread)
    verdicts.push({
      tone: 'bad',
      text: `Unknown: ${url} could not be read, and may be meant too.`,
    });
  return verdicts;
}

const MAX_CHOICES = 40;

interface Found {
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

/** A pattern, because the client has cut a long error short, and it may no longer parse. */
const ERROR_ENVELOPE = /\{"status":"error","errorType":"\w+","error":"(.*?)(?:"\})?$/;

/** Asks a gateway for its coverage. Throws a `UsageError` if there is no answer. */
export async function askCoverage(
  client: HttpClient,
  range: TimeRange,
  selectors: readonly string[],
  timeoutMs: number,
): Promise<Findings> {
  const search = new URLSearchParams([
    ['start', String(range.startMs / 1000)],
    ['end', String(range.endMs / 1000)],
    ...selectors.map((selector): [string, string] => ['match[]', selector]),
  ]);
  try {
    await client.locateApi({ timeoutMs });
    const { data, warnings } = await client.api(`coverage?${search}`, { timeoutMs });
    if (!Array.isArray(data) || !data.every(isSet))
      throw new BackendError('format', 'sent something other than coverage');
    return { range, selectors, sets: data, warnings };
  } catch (error) {
    const cause = await causeOf(error, client, timeoutMs);
    throw new UsageError(printable(`${client.target.origin}${client.target.prefix}: ${cause}`));
  }
}

function isSet(set: SetCoverage | null): set is SetCoverage {
  return Array.isArray(set?.replicas) && Array.isArray(set.gaps);
}

async function causeOf(error: unknown, client: HttpClient, timeoutMs: number): Promise<string> {
  const message = messageOf(error).replace(ERROR_ENVELOPE, (_, text: string) =>
    text.replace(/\\(["\\])/g, '$1'),
  );
  if (!(error instanceof BackendError)) return message;
  if (error.fault === 'timeout')
    return `${message}; raise --timeout, or ask for less with --start or --match`;
  if (message.includes('limits.range')) return `${message}, or set a later --start`;
  if (/sample limit|limits\.(memory|series)|timeouts\.read/.test(message))
    return `${message}; ask for less with --start or --match`;
  if (!lacksApi(error)) return message;
  const answer = await client.api('status/buildinfo', { timeoutMs }).catch(() => undefined);
  const build = answer?.data as { application?: string; version?: string } | undefined;
  if (!build)
    return `${message}; expected a promweave gateway, with its route prefix if it has one`;
  return build.application === 'promweave'
    ? `this gateway, promweave ${build.version}, does not report coverage; upgrade it`
    : 'this is not a promweave gateway, and a Prometheus sees only itself; give the URL of the gateway in front of it';
}
