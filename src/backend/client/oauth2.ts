import { readSecret } from '../../config/secrets.ts';
import type { OAuth2Config } from '../../config/types.ts';
import { messageOf } from '../../model/errors.ts';
import { BackendError } from '../errors.ts';
import { endpointTarget } from './endpoint.ts';
import type { Tokens } from './exchange.ts';
import type { Target } from './target.ts';
import { type AuthStyle, requestToken } from './token-request.ts';

/** The part of its life after which a token is renewed, while requests go on using it. */
const RENEW_AFTER = 0.75;
/** A token is not sent this close to its end, or in the last tenth of a shorter life. */
const EXPIRY_MARGIN_MS = 10_000;
/** A failure stands this long, so that a busy gateway does not flood the endpoint. */
const RETRY_AFTER_MS = 1000;

interface Token {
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
    // If the renewal fails, the token serves until it expires, and then the failure shows.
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
      const grant = await requestToken(this.#config, this.#endpoint, secret, this.#style);
      const { authorization, lifetimeMs } = grant;
      this.#style = grant.style;
      this.#token = {
        authorization,
        secret,
        renewAtMs: askedMs + lifetimeMs * RENEW_AFTER,
        expiresAtMs: askedMs + lifetimeMs - Math.min(EXPIRY_MARGIN_MS, lifetimeMs / 10),
      };
      return authorization;
    } catch (cause) {
      // Never a StatusError: a 404 from this endpoint says nothing of the backend's routes.
      const message = `no OAuth 2 token from ${this.endpoint}: ${messageOf(cause)}; check oauth2`;
      const error = new BackendError('connection', message);
      this.#style = undefined;
      this.#failure = { error, secret, untilMs: performance.now() + RETRY_AFTER_MS };
      throw error;
    }
  }
}
