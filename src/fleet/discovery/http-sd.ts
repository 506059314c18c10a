import { type Request, unexpectedContent } from '../../backend/client/exchange.ts';
import { gather, type WholeResponse } from '../../backend/client/gather.ts';
import { HttpClient } from '../../backend/client/http-client.ts';
import { endpointTarget, makeTarget, type Target } from '../../backend/client/target.ts';
import type { Config, GroupConfig, HttpSdConfig } from '../../config/types.ts';
import { messageOf } from '../../model/errors.ts';
import type { Source } from './source.ts';
import { targetsIn } from './source.ts';

const TIMEOUT_MS = 10_000;
const MAX_LIST_MIB = 4;
/** Each target is called in the background, so a list of every node is a mistake to refuse. */
const MAX_TARGETS = 10_000;

/** The servers that an endpoint lists: https://prometheus.io/docs/prometheus/latest/http_sd/ */
export class HttpSource implements Source {
  readonly name: string;
  readonly everyMs: number;
  targets: readonly Target[] | undefined;
  error: string | undefined;
  readonly #group: GroupConfig;
  readonly #url: string;
  readonly #client: HttpClient;
  /** The last good list, as it was decoded. */
  #list: unknown;

  constructor(group: GroupConfig, sd: HttpSdConfig, config: Config, earlier: readonly Source[]) {
    // The group's connection settings are for its servers, so the endpoint gets only its own.
    this.#client = new HttpClient(endpointTarget(sd.url, sd));
    // Nothing closes a source, so its client keeps no connection between look-ups.
    this.#client.close();
    this.name = this.#client.target.name;
    this.everyMs = sd.refresh_interval ?? config.discovery.refresh_interval;
    this.#group = group;
    this.#url = sd.url;
    // The name lacks the query string, which may tell two lists apart or hold a secret that rotates.
    const namesakes = earlier
      .filter((source) => source instanceof HttpSource)
      .filter(({ name }) => name === this.name);
    const same =
      namesakes.find((source) => source.#url === sd.url) ??
      namesakes.find((source) => !group.http_sd?.some(({ url }) => url === source.#url));
    if (same?.targets) this.#adopt(same.#list);
  }

  get isIncomplete(): boolean {
    return !this.targets;
  }

  async update(): Promise<void> {
    const request: Request = {
      method: 'GET',
      path: this.#client.target.readPath,
      headers: {
        accept: 'application/json',
        'accept-encoding': 'gzip',
        'x-prometheus-refresh-interval-seconds': String(this.everyMs / 1000),
      },
    };
    try {
      const answer = await gather((receiver) => this.#client.send(request, receiver), {
        timeoutMs: TIMEOUT_MS,
        maxMiB: MAX_LIST_MIB,
      });
      this.#adopt(decode(answer));
      this.error = undefined;
    } catch (error) {
      this.error = messageOf(error);
    }
  }

  #adopt(list: unknown): void {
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
