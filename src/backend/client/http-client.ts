import type { IncomingHttpHeaders } from 'node:http';
import type { StringMap } from '../../config/types.ts';
import { asBackendError, BackendError, lacksApi } from '../errors.ts';
import { Connections } from './connections.ts';
import {
  Exchange,
  type Receiver,
  type Request,
  type Tokens,
  unexpectedContent,
} from './exchange.ts';
import { type GatherOptions, receive, type Send } from './gather.ts';
import { JsonReader } from './json-reader.ts';
import { tokensFor } from './oauth2.ts';
import type { Target } from './target.ts';

/** Bounds the replies that no memory budget is charged for, such as those to the gateway's own calls. */
const MAX_JSON_MIB = 64;
const LOCATE_TIMEOUT_MS = 10_000;

export interface ApiOptions extends Omit<GatherOptions, 'maxMiB'> {
  readonly headers?: StringMap;
  /** Makes the call a POST with these parameters. */
  readonly form?: ReadonlyMap<string, string>;
  /** The reply will be so short that compressing it would cost more than making it. */
  readonly isShort?: boolean;
  /** Is told the memory that the parsed reply takes, as it arrives. It may throw to abort the call. */
  readonly charge?: (bytes: number) => void;
}

export interface ApiAnswer {
  readonly data: unknown;
  readonly warnings: readonly string[];
  readonly infos: readonly string[];
  readonly headers: IncomingHttpHeaders;
}

/** Makes HTTP requests to one server. */
export class HttpClient {
  /** Only `locateApi` changes it, and only its paths. */
  target: Target;
  readonly #connections: Connections;
  readonly #tokens: Tokens | undefined;

  constructor(target: Target) {
    this.target = target;
    this.#connections = new Connections(target);
    this.#tokens = target.connection.oauth2 && tokensFor(target.connection.oauth2);
  }

  send(request: Request, receiver: Receiver): Exchange {
    return new Exchange(this.target, this.#connections, request, receiver, this.#tokens);
  }

  /** A GET request, for `gather` or `receive` to send. */
  get(path: string, headers: StringMap): Send {
    return (receiver) => this.send({ method: 'GET', path, headers }, receiver);
  }

  /** Calls a route of Prometheus's JSON API. Rejects with a `BackendError`, or the signal's reason. */
  async api(route: string, { headers, form, charge, ...options }: ApiOptions): Promise<ApiAnswer> {
    const path = `${this.target.prefix}/api/v1/${route}`;
    const sent = { ...headers, 'accept-encoding': options.isShort ? 'identity' : 'gzip' };
    const json = new JsonReader(charge);
    const maxMiB = charge ? Infinity : MAX_JSON_MIB;
    const send: Send = form
      ? (receiver) => this.send(formRequest(path, form, sent), receiver)
      : this.get(path, sent);
    const head = await receive(send, { ...options, maxMiB }, (piece) => json.push(piece));
    return parseEnvelope(json, head.headers);
  }

  /**
   * Finds out whether a path such as /graph is the server's route prefix, or a page that was pasted
   * from a browser. It is a page only if there is no API below it and there is one above it.
   * Never rejects: until the server gives a clear answer, the path counts as a prefix.
   */
  async locateApi(options: Partial<ApiOptions> = {}): Promise<void> {
    const { ifPage, ...asPrefix } = this.target;
    if (!ifPage) return;
    for (const target of [asPrefix, { ...asPrefix, ...ifPage }]) {
      const client = new HttpClient(target);
      try {
        await client.api('status/buildinfo', { timeoutMs: LOCATE_TIMEOUT_MS, ...options });
        this.target = target;
        return;
      } catch (error) {
        if (!lacksApi(asBackendError(error))) return;
      } finally {
        client.close();
      }
    }
  }

  close(): void {
    this.#connections.close();
  }
}

function parseEnvelope(json: JsonReader, headers: IncomingHttpHeaders): ApiAnswer {
  let envelope: { status?: unknown; data?: unknown; warnings?: unknown; infos?: unknown } | null;
  try {
    envelope = json.end() as typeof envelope;
  } catch {
    const type = String(headers['content-type'] ?? '');
    throw type.includes('json')
      ? new BackendError('format', 'sent broken JSON')
      : unexpectedContent(type);
  }
  if (envelope?.status !== 'success')
    throw new BackendError('format', 'sent JSON that reports no success');
  const texts = (list: unknown): string[] => (Array.isArray(list) ? list.map(String) : []);
  return {
    data: envelope.data,
    warnings: texts(envelope.warnings),
    infos: texts(envelope.infos),
    headers,
  };
}

export function formRequest(
  path: string,
  parameters: ReadonlyMap<string, string>,
  headers: StringMap = {},
): Request {
  const pairs = Array.from(parameters, (pair) => pair.map(encodeURIComponent).join('='));
  return {
    method: 'POST',
    path,
    headers: { ...headers, 'content-type': 'application/x-www-form-urlencoded' },
    body: Buffer.from(pairs.join('&')),
  };
}

/** The `data` of the label routes. Some servers send null for an empty list. */
export function stringsOf({ data }: ApiAnswer): string[] {
  const list = data ?? [];
  if (Array.isArray(list) && list.every((item) => typeof item === 'string')) return list;
  throw new BackendError('format', 'sent something other than a list of strings');
}
