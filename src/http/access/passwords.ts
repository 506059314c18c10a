import { createHash } from 'node:crypto';
import { compare } from 'bcryptjs';
import { LRUCache } from 'lru-cache';
import type { StringMap } from '../../config/types.ts';
import { UnavailableError } from '../../model/errors.ts';

const MAX_REMEMBERED = 1000;
const MAX_WAITING = 32;

export function digest(...parts: string[]): Buffer {
  return createHash('sha256').update(JSON.stringify(parts)).digest();
}

/** Checks passwords against bcrypt hashes. bcrypt is slow on purpose, so verdicts are cached. */
export class Passwords {
  /** Two caches, so that a flood of wrong guesses cannot evict the right passwords. */
  readonly #right = new LRUCache<string, true>({ max: MAX_REMEMBERED });
  readonly #wrong = new LRUCache<string, true>({ max: MAX_REMEMBERED });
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
