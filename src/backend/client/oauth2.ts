// OAuth 2's client credentials grant: https://www.rfc-editor.org/rfc/rfc6749#section-4.4
import { readSecret } from '../../config/text.ts';
import type { OAuth2Config } from '../../config/types.ts';
import { messageOf } from '../../model/errors.ts';
import { BackendError } from '../errors.ts';
import { Connections } from './connections.ts';
import { Exchange, type Request, type Tokens } from './exchange.ts';
import { gather, type WholeResponse } from './gather.ts';
import { endpointTarget, type Target } from './target.ts';

/** The part of its life after which a token is renewed, while requests go on using it. */
const RENEW_AFTER = 0.75;
/** A token is not sent this close to its end, or in the last tenth of a shorter life. */
const EXPIRY_MARGIN_MS = 10_000;
/** A failure is cached this long, so that a busy gateway does not flood the endpoint. */
const RETRY_AFTER_MS = 1000;
const TIMEOUT_MS = 10_000;
const MAX_REPLY_MIB = 1;
/** A reply may echo the secret, so nothing of it is shown but one of the standard's error codes. */
const ERROR_CODE =
  /^(invalid_(request|client|grant|scope|target|resource)|unauthorized_client|unsupported_grant_type|access_denied|server_error|temporarily_unavailable)$/;

/** Where the client's id and secret go: in an `Authorization` header, or in the form. */
type AuthStyle = 'header' | 'form';

interface Token {
  /** The value of the `Authorization` header. */
  readonly authorization: string;
  /** The client secret that it was given for. */
  readonly secret: string;
  readonly renewAtMs: number;
  readonly expiresAtMs: number;
}

/** Keyed by the settings, so that replicas share a token, and it outlasts a reload. */
const caches = new Map<string, WeakRef<TokenCache>>();

export function tokensFor(config: OAuth2Config): Tokens {
  for (const [key, cache] of caches) if (!cache.deref()) caches.delete(key);
  const key = JSON.stringify(config);
  const cache = caches.get(key)?.deref() ?? new TokenCache(config);
  caches.set(key, new WeakRef(cache));
  return cache;
}

/** The token of one `oauth2` block, fetched when a request needs it, one fetch at a time. */
class TokenCache implements Tokens {
  readonly #config: OAuth2Config;
  readonly #endpoint: Target;
  #token: Token | undefined;
  #style: AuthStyle | undefined;
  #fetching: Promise<string> | undefined;
  #failure: { error: BackendError; secret: string; untilMs: number } | undefined;

  constructor(config: OAuth2Config) {
    const { token_url, tls_config, proxy_url } = config;
    this.#config = config;
    this.#endpoint = endpointTarget(token_url, { tls_config, proxy_url });
  }

  get endpoint(): string {
    return this.#endpoint.name;
  }

  get(): string | Promise<string> {
    const secret = readSecret(this.#config.client_secret, this.#config.client_secret_file) ?? '';
    const token = this.#token;
    const nowMs = Date.now();
    if (!token || nowMs >= token.expiresAtMs) return this.#fetchOnce(secret);
    // If the renewal fails, the token is used until it expires, and then requests fail.
    if (nowMs >= token.renewAtMs || secret !== token.secret)
      this.#fetchOnce(secret).catch(() => {});
    return token.authorization;
  }

  drop(authorization: string): void {
    if (this.#token?.authorization === authorization) this.#token = undefined;
  }

  #fetchOnce(secret: string): Promise<string> {
    const failure = this.#failure;
    if (failure?.secret === secret && performance.now() < failure.untilMs)
      return Promise.reject(failure.error);
    this.#fetching ??= this.#fetch(secret).finally(() => {
      this.#fetching = undefined;
    });
    return this.#fetching;
  }

  async #fetch(secret: string): Promise<string> {
    const askedMs = Date.now();
    try {
      const { authorization, lifetimeMs } = tokenIn(await this.#request(secret));
      this.#token = {
        authorization,
        secret,
        renewAtMs: askedMs + lifetimeMs * RENEW_AFTER,
        expiresAtMs: askedMs + lifetimeMs - Math.min(EXPIRY_MARGIN_MS, lifetimeMs / 10),
      };
      return authorization;
    } catch (cause) {
      // Never a StatusError: a 404 from this endpoint must not be taken for a missing backend route.
      const message = `no OAuth 2 token from ${this.endpoint}: ${messageOf(cause)}; check oauth2`;
      const error = new BackendError('connection', message);
      this.#style = undefined;
      this.#failure = { error, secret, untilMs: performance.now() + RETRY_AFTER_MS };
      throw error;
    }
  }

  /** Like Go's oauth2, it tries the header and then the form, unless one is known to work. */
  async #request(secret: string): Promise<Record<string, unknown>> {
    const connections = new Connections(this.#endpoint);
    const refusals = new Set<string>();
    try {
      for (const style of this.#style ? [this.#style] : (['header', 'form'] as const)) {
        const request = requestOf(this.#config, this.#endpoint.readPath, secret, style);
        const reply = await gather(
          (receiver) => new Exchange(this.#endpoint, connections, request, receiver),
          { timeoutMs: TIMEOUT_MS, maxMiB: MAX_REPLY_MIB },
        );
        const fields = fieldsOf(reply);
        this.#style = style;
        if (reply.status < 300 && !fields.error) return fields;
        const code = ERROR_CODE.test(String(fields.error)) ? ` (${fields.error})` : '';
        refusals.add(`answered ${reply.status}${code}`);
      }
    } finally {
      connections.close();
    }
    throw new Error([...refusals].join(', then '));
  }
}

function requestOf(config: OAuth2Config, path: string, secret: string, style: AuthStyle): Request {
  const { client_id: id, scopes = [], endpoint_params } = config;
  const form = new URLSearchParams({
    grant_type: 'client_credentials',
    ...endpoint_params,
    ...(scopes.length > 0 && { scope: scopes.join(' ') }),
    ...(style === 'form' && { client_id: id, ...(secret && { client_secret: secret }) }),
  });
  form.sort();
  const login = Buffer.from(`${formEncode(id)}:${formEncode(secret)}`).toString('base64');
  return {
    method: 'POST',
    path,
    headers: {
      'content-type': 'application/x-www-form-urlencoded',
      ...(style === 'header' && { authorization: `Basic ${login}` }),
    },
    body: Buffer.from(form.toString()),
    anyStatus: true,
  };
}

/** As Go's QueryEscape, which leaves a `~` alone: some endpoints do not decode, and secrets have one. */
function formEncode(text: string): string {
  return new URLSearchParams({ '': text })
    .toString()
    .slice(1)
    .replaceAll('%7E', '~')
    .replaceAll('*', '%2A');
}

/** Endpoints send wrong content types, so a body is read as JSON, and failing that as a form. */
function fieldsOf({ text }: WholeResponse): Record<string, unknown> {
  try {
    return Object(JSON.parse(text));
  } catch {
    return Object.fromEntries(new URLSearchParams(text.trim()));
  }
}

/** The lifetime is Infinity if the endpoint gives none. */
function tokenIn(fields: Record<string, unknown>): { authorization: string; lifetimeMs: number } {
  const { access_token: token, token_type: type, expires_in: seconds } = fields;
  if (typeof token !== 'string' || token === '') throw new Error('sent no access_token');
  const scheme = !type || /^bearer$/i.test(String(type)) ? 'Bearer' : String(type);
  const authorization = `${scheme} ${token}`;
  if (!/^[\x21-\x7e]+ [\x21-\x7e]+$/.test(authorization))
    throw new Error('sent a token that is not fit for a header');
  return { authorization, lifetimeMs: Number(seconds) * 1000 || Infinity };
}
