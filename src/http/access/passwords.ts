import { createHash } from 'node:crypto';
import { compare } from 'bcryptjs';
import type { StringMap } from '../../config/types.ts';
import { UnavailableError } from '../../model/errors.ts';

const MAX_REMEMBERED = 1000;
const MAX_WAITING = 32;

export function digest(...parts: string[]): Buffer {
  return createHash('sha256').update(JSON.stringify(parts)).digest();
}

/** Checks passwords against bcrypt hashes, paying for bcrypt once for each. */
export class Passwords {
  /** Kept apart, so that a flood of wrong guesses cannot push out the right ones. */
  readonly #right = new Set<string>();
  readonly #wrong = new Set<string>();
  readonly #checking = new Map<string, Promise<boolean>>();
  #last: Promise<unknown> = Promise.resolve();

  async check(users: StringMap, user: string, password: string): Promise<boolean> {
    const isUser = Object.hasOwn(users, user);
    // An unknown user takes as long as a known one.
    const hash = isUser ? users[user] : Object.values(users)[0];
    if (hash === undefined) return false;
    const key = digest(user, hash, password).toString('base64');
    if (this.#right.has(key)) return isUser;
    if (this.#wrong.has(key)) return false;
    return (await (this.#checking.get(key) ?? this.#compare(key, password, hash))) && isUser;
  }

  /** One at a time, so that guesses cannot take the whole processor from reads. */
  #compare(key: string, password: string, hash: string): Promise<boolean> {
    if (this.#checking.size >= MAX_WAITING)
      throw new UnavailableError('too many passwords are being checked');
    const checking = this.#last.then(async () => {
      const isRight = await compare(password, hash).catch(() => false);
      const known = isRight ? this.#right : this.#wrong;
      if (known.size >= MAX_REMEMBERED) known.clear();
      known.add(key);
      this.#checking.delete(key);
      return isRight;
    });
    this.#checking.set(key, checking);
    this.#last = checking;
    return checking;
  }
}
