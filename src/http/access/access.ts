import { createHash, timingSafeEqual } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { compare } from 'bcryptjs';
import { LRUCache } from 'lru-cache';
import { needsCredentials } from '../../config/access.ts';
import { readSecret } from '../../config/text.ts';
import type {
  ClientConfig,
  ClientLimits,
  Config,
  StringMap,
  WebConfig,
} from '../../config/types.ts';
import { GatewayError, UnavailableError } from '../../model/errors.ts';
import { FULL_SCOPE, type Scope } from '../../read/plan/resolved-query.ts';
import { verifiedNames } from './tls.ts';

export interface Client extends Scope {
  readonly name?: string;
  readonly limits?: ClientLimits;
}

/** Authenticates requests. */
export class Access {
  readonly #passwords = new Passwords();

  /** Throws a 401 or a 403 for a request that may not be served. */
  async identify(request: IncomingMessage, config: Config, web: WebConfig): Promise<Client> {
    const { clients } = config;
    const names = verifiedNames(request, web.tls_server_config);
    const byCertificate = clients.find(
      ({ certificate_name: name }) => name !== undefined && names.includes(name),
    );
    const users = web.basic_auth_users;
    if (!needsCredentials({ config, web })) return FULL_SCOPE;

    const [, scheme = '', credentials = ''] =
      /^(\w+) +(.+)$/.exec(request.headers.authorization ?? '') ?? [];
    let client: Client | undefined;
    if (scheme === '') client = byCertificate;
    else if (/^bearer$/i.test(scheme)) client = clients.find((each) => hasToken(each, credentials));
    else if (/^basic$/i.test(scheme)) {
      const [, user = '', password = ''] =
        /^(.*?):(.*)$/s.exec(Buffer.from(credentials, 'base64').toString()) ?? [];
      if (await this.#passwords.check(users, user, password)) {
        client = clients.find((each) => each.basic_auth_user === user) ??
          byCertificate ?? { ...FULL_SCOPE, name: user };
      }
    }
    if (client) {
      const { name, groups, matchers, limits } = client;
      return { name, groups, matchers, limits };
    }
    throw new GatewayError(
      401,
      scheme === '' ? 'this gateway needs credentials' : 'the credentials are wrong',
    );
  }
}

function hasToken(client: ClientConfig, given: string): boolean {
  try {
    const token = readSecret(client.bearer_token, client.bearer_token_file);
    return Boolean(token) && isSameSecret(token ?? '', given);
  } catch {
    // One client's missing file must not lock out the others.
    return false;
  }
}

const MAX_CACHED = 1000;
const MAX_WAITING = 32;

/** It takes the same time wherever the two differ. */
export function isSameSecret(a: string, b: string): boolean {
  return timingSafeEqual(digest(a), digest(b));
}

function digest(...parts: string[]): Buffer {
  return createHash('sha256').update(JSON.stringify(parts)).digest();
}

/** Checks passwords against bcrypt hashes. bcrypt is slow on purpose, so results are cached. */
export class Passwords {
  /** Two caches, so that a flood of wrong guesses cannot evict the right passwords. */
  readonly #right = new LRUCache<string, true>({ max: MAX_CACHED });
  readonly #wrong = new LRUCache<string, true>({ max: MAX_CACHED });
  readonly #checking = new Map<string, Promise<boolean>>();
  #last: Promise<unknown> = Promise.resolve();

  async check(users: StringMap, user: string, password: string): Promise<boolean> {
    const isUser = Object.hasOwn(users, user);
    // An unknown user is checked against some hash too, so that timing does not reveal who exists.
    const hash = isUser ? users[user] : Object.values(users)[0];
    if (hash === undefined) return false;
    const key = digest(user, hash, password).toString('base64');
    if (this.#right.get(key)) return isUser;
    if (this.#wrong.get(key)) return false;
    return (await (this.#checking.get(key) ?? this.#compare(key, password, hash))) && isUser;
  }

  /** Runs one comparison at a time, so that guesses cannot take all the CPU from reads. */
  #compare(key: string, password: string, hash: string): Promise<boolean> {
    if (this.#checking.size >= MAX_WAITING)
      throw new UnavailableError('too many passwords are being checked');
    const checking = this.#last.then(async () => {
      const isRight = await compare(password, hash).catch(() => false);
      (isRight ? this.#right : this.#wrong).set(key, true);
      this.#checking.delete(key);
      return isRight;
    });
    this.#checking.set(key, checking);
    this.#last = checking;
    return checking;
  }
}
