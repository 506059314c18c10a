// Takes external labels off the series of an answer, so that they are as a replica stores them.
import type { HttpClient } from '../../backend/client/http-client.ts';
import { externalLabelsOf, GATEWAY_HEADER } from '../../fleet/identity.ts';
import { messageOf } from '../../model/errors.ts';
import { formatSeries, plural, shorten } from '../../model/format.ts';
import { formatLabels, formatName, type LabelMap, METRIC_NAME } from '../../model/labels.ts';
import { formatSelector } from '../../model/matchers.ts';
import type { Query } from '../../model/query.ts';
import type { SetCoverage } from '../../read/coverage/answer.ts';

/** Every scraped series has these, so their presence says nothing of external labels. */
const TARGET_LABELS = [METRIC_NAME, 'job', 'instance'];
const MAX_LIST_LENGTH = 300;

export interface LabelFlags {
  readonly externalLabels: boolean;
  /** Each is `name` or `name=value`. */
  readonly dropLabel?: readonly string[];
}

/**
 * Removes a label where it has the external value. With another value it is the series' own, and
 * stays. Every series must have each name, so no two series end up with the same labels.
 */
export class ExternalLabels {
  readonly #values: Map<string, string>;
  /** Names that were given without a value. They take that of the first series. */
  readonly #withoutValue: readonly string[];
  /** The sets that the read reaches, if the endpoint is a gateway. */
  readonly #sets: readonly string[] | undefined;
  readonly #ownCounts = new Map<string, number>();
  /** The names that all series so far have kept. */
  #common: string[] | undefined;

  constructor(values: LabelMap, withoutValue: readonly string[], sets?: readonly string[]) {
    this.#values = new Map(values);
    this.#withoutValue = withoutValue;
    this.#sets = sets;
  }

  removeFrom(labels: LabelMap): LabelMap {
    for (const name of this.#withoutValue)
      if (!this.#values.has(name)) this.#values.set(name, labels.get(name) ?? '');
    const kept = new Map(labels);
    for (const [name, external] of this.#values) {
      const value = labels.get(name);
      if (value === undefined)
        throw new Error(
          `${formatSeries(labels)} lacks ${formatName(name)}, so that is not an external label ` +
            'of all that the selector matches; select one replica set, or correct --drop-label',
        );
      if (value === external) kept.delete(name);
      else if (this.#withoutValue.includes(name))
        throw new Error(
          `${formatName(name)} is both ${JSON.stringify(external)} and ${JSON.stringify(value)}; ` +
            `select one replica set, as with ${formatLabels(new Map([[name, external]]))}, or ` +
            `give the external value as --drop-label=${name}=VALUE`,
        );
      else this.#ownCounts.set(name, (this.#ownCounts.get(name) ?? 0) + 1);
    }
    this.#common = (this.#common ?? [...kept.keys()]).filter((name) => kept.has(name));
    return kept;
  }

  *notes(): Iterable<string> {
    if (!this.#common) return;
    yield this.#values.size > 0
      ? `left off the external labels ${formatLabels(this.#values)}`
      : 'left no labels off: the endpoint names no external labels';
    for (const [name, count] of this.#ownCounts)
      yield `kept ${formatName(name)} on ${plural(count, 'series', 'series')}, where it has another value`;
    const suspects = this.#common.filter(
      (name) => !TARGET_LABELS.includes(name) && !this.#values.has(name),
    );
    if (this.#sets && this.#sets.length > 1)
      yield `warning: the selector reaches ${describeSets(this.#sets)}, so the series may be of several`;
    if (this.#sets && suspects.length > 0)
      yield `warning: every series still has ${suspects.map(formatName).join(', ')}; if such a ` +
        'label tells replica sets apart, select one set by it and name it with --drop-label';
  }
}

/** The labels that the flags ask to leave off, or undefined if they ask for none. */
export async function findExternalLabels(
  client: HttpClient,
  query: Query,
  { externalLabels, dropLabel = [] }: LabelFlags,
  timeoutMs: number,
): Promise<ExternalLabels | undefined> {
  if (externalLabels && dropLabel.length === 0) return undefined;
  const given = dropLabel.map((text) => {
    const [, name, value] = /^([^=]+)(?:=(.+))?$/s.exec(text) ?? [];
    if (!name || name === METRIC_NAME)
      throw new Error(`--drop-label=${text}: expected an external label, as name or name=value`);
    return { name, value: value as string | undefined };
  });
  const learned = externalLabels
    ? undefined
    : await fetchExternalLabels(client, query, given.length > 0, timeoutMs);
  const values = new Map(learned?.labels);
  for (const { name, value } of given) if (value !== undefined) values.set(name, value);
  const withoutValue = given.map(({ name }) => name).filter((name) => !values.has(name));
  return new ExternalLabels(values, withoutValue, learned?.sets);
}

async function fetchExternalLabels(
  client: HttpClient,
  query: Query,
  hasNames: boolean,
  timeoutMs: number,
): Promise<{ labels: LabelMap; sets?: readonly string[] }> {
  await client.locateApi({ timeoutMs });
  const config = await client.api('status/config', { timeoutMs }).catch((cause) => {
    throw new Error(
      `cannot learn the external labels from /api/v1/status/config (${messageOf(cause)}); ` +
        'name them with --drop-label in place of --no-external-labels',
      { cause },
    );
  });
  const labels = externalLabelsOf(config);
  if (!config.headers[GATEWAY_HEADER]) return { labels };
  const { searchParams } = new URL(client.target.origin + client.target.readPath);
  if (searchParams.get('dedup') === 'false' && !hasNames)
    throw new Error(
      'with --dedup=false the series keep their replica label; select one replica by it, and ' +
        'name it with --drop-label',
    );
  const found = await findSets(client, query, timeoutMs);
  const sets = found.map((each) => String(each?.set));
  if (sets.length > 1 && !hasNames)
    throw new Error(
      `the selector reaches ${describeSets(sets)}, and a replica belongs to one; select one ` +
        `by its labels, as in '{cluster="eu"}'`,
    );
  const own = found.length === 1 ? Object.entries(found[0]?.labels ?? {}) : [];
  return { labels: new Map([...labels, ...own]), sets };
}

/**
 * The gateway's sets that the selector reaches, which only its coverage route lists.
 * Empty if that route fails, as the read itself may still succeed.
 */
async function findSets(
  client: HttpClient,
  query: Query,
  timeoutMs: number,
): Promise<(SetCoverage | null)[]> {
  const end = Math.floor(Math.min(query.range.endMs, Date.now()) / 1000);
  const matchers = query.matchers.filter(({ name }) => name !== METRIC_NAME);
  const search = new URLSearchParams({
    // The gateway's clock may be behind, and it refuses a start in its future.
    start: String(end - 60),
    end: String(end),
    'match[]': formatSelector([{ name: METRIC_NAME, op: '=', value: 'up' }, ...matchers]),
  });
  const answer = await client.api(`coverage?${search}`, { timeoutMs }).catch(() => undefined);
  return Array.isArray(answer?.data) ? answer.data : [];
}

function describeSets(names: readonly string[]): string {
  return `${names.length} replica sets (${shorten(names.join(', '), MAX_LIST_LENGTH)})`;
}
