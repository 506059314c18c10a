import { unexpectedContent } from '../../backend/client/exchange.ts';
import { gather, type WholeResponse } from '../../backend/client/gather.ts';
import { HttpClient } from '../../backend/client/http-client.ts';
import { endpointTarget, makeTarget } from '../../backend/client/target.ts';
import type { Config, GroupConfig, HttpSdConfig } from '../../config/types.ts';
import { Source, targetsIn } from './source.ts';

const TIMEOUT_MS = 10_000;
const MAX_LIST_MIB = 4;
/** Each target is called in the background, so a list of every node is refused as a mistake. */
const MAX_TARGETS = 10_000;

/** The servers that an endpoint lists: https://prometheus.io/docs/prometheus/latest/http_sd/ */
export class HttpSource extends Source {
  readonly #group: GroupConfig;
  readonly #url: string;
  readonly #client: HttpClient;
  /** The last good list, as it was decoded. */
  #list: unknown;

  constructor(group: GroupConfig, sd: HttpSdConfig, config: Config, earlier: readonly Source[]) {
    // The group's connection settings are for its servers, so the endpoint gets only its own.
    const endpoint = endpointTarget(sd.url, sd);
    super(endpoint.name, sd.refresh_interval ?? config.discovery.refresh_interval);
    this.#client = new HttpClient(endpoint);
    // Nothing closes a source, so its client keeps no connection between look-ups.
    this.#client.close();
    this.#group = group;
    this.#url = sd.url;
    // The name lacks the query string, which may tell two lists apart or hold a secret that rotates.
    const sameName = earlier
      .filter((source) => source instanceof HttpSource)
      .filter(({ name }) => name === this.name);
    const same =
      sameName.find((source) => source.#url === sd.url) ??
      sameName.find((source) => !group.http_sd?.some(({ url }) => url === source.#url));
    if (same?.targets) this.#setTargets(same.#list);
  }

  protected override async lookUp(): Promise<void> {
    const request = this.#client.get(this.#client.target.readPath, {
      accept: 'application/json',
      'accept-encoding': 'gzip',
      'x-prometheus-refresh-interval-seconds': String(this.everyMs / 1000),
    });
    this.#setTargets(
      decode(await gather(request, { timeoutMs: TIMEOUT_MS, maxMiB: MAX_LIST_MIB })),
    );
  }

  #setTargets(list: unknown): void {
    const count = [list].flat().flatMap((group) => Object(group).targets ?? []).length;
    if (count > MAX_TARGETS)
      throw new Error(`lists ${count} targets, over the ${MAX_TARGETS} allowed`);
    this.targets = targetsIn(list, this.#group.scheme).map(({ url, labels }) =>
      makeTarget(url, this.#group, { labels }),
    );
    this.#list = list;
  }
}

function decode({ headers, text }: WholeResponse): unknown {
  const type = String(headers['content-type'] ?? '');
  if (!/^application\/json\s*(;|$)/i.test(type)) throw unexpectedContent(type);
  try {
    // Go writes an empty list as null, and Prometheus takes that.
    return JSON.parse(text) ?? [];
  } catch {
    // The parser's message would quote the body.
    throw new Error('sent broken JSON');
  }
}
