// Takes external labels off the series of an answer, so that they are as a replica stores them.
import type { HttpClient } from '../../backend/client/http-client.ts';
import { externalLabelsOf, GATEWAY_HEADER } from '../../fleet/identity.ts';
import { messageOf } from '../../model/errors.ts';
import { formatSeries, plural } from '../../model/format.ts';
import { formatLabels, formatName, type LabelMap, METRIC_NAME } from '../../model/labels.ts';

/** Every scraped series has these, so their presence says nothing of external labels. */
const TARGET_LABELS = [METRIC_NAME, 'job', 'instance'];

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
  readonly #unvalued: readonly string[];
  readonly #mayHaveMore: boolean;
  readonly #ownCounts = new Map<string, number>();
  /** The names that all series so far have kept. */
  #common: string[] | undefined;

  constructor(values: LabelMap, unvalued: readonly string[], mayHaveMore: boolean) {
    this.#values = new Map(values);
    this.#unvalued = unvalued;
    this.#mayHaveMore = mayHaveMore;
  }

  removeFrom(labels: LabelMap): LabelMap {
    for (const name of this.#unvalued)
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
      else if (this.#unvalued.includes(name))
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
    if (this.#mayHaveMore && suspects.length > 0)
      yield `warning: every series still has ${suspects.map(formatName).join(', ')}; if such a ` +
        'label tells replica sets apart, select one set by it and name it with --drop-label';
  }
}

/** The labels that the flags ask to leave off, or undefined if they ask for none. */
export async function findExternalLabels(
  client: HttpClient,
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
  const learned = externalLabels ? undefined : await learn(client, given.length > 0, timeoutMs);
  const values = new Map(learned?.labels);
  for (const { name, value } of given) if (value !== undefined) values.set(name, value);
  const unvalued = given.map(({ name }) => name).filter((name) => !values.has(name));
  return new ExternalLabels(values, unvalued, learned?.isGateway ?? false);
}

async function learn(
  client: HttpClient,
  hasNames: boolean,
  timeoutMs: number,
): Promise<{ labels: LabelMap; isGateway: boolean }> {
  await client.locateApi({ timeoutMs });
  const config = await client.api('status/config', { timeoutMs }).catch((cause) => {
    throw new Error(
      `cannot learn the external labels from /api/v1/status/config (${messageOf(cause)}); ` +
        'name them with --drop-label in place of --no-external-labels',
      { cause },
    );
  });
  const labels = externalLabelsOf(config);
  if (!config.headers[GATEWAY_HEADER]) return { labels, isGateway: false };
  const { searchParams } = new URL(client.target.origin + client.target.readPath);
  if (searchParams.get('dedup') === 'false' && !hasNames)
    throw new Error(
      'with --dedup=false the series keep their replica label; select one replica by it, and ' +
        'name it with --drop-label',
    );
  return { labels, isGateway: true };
}
