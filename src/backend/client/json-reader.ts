import { FormatError } from '../../model/errors.ts';

const [QUOTE, BACKSLASH, OPEN_LIST, CLOSE_LIST, OPEN_OBJECT, CLOSE_OBJECT] = Buffer.from('"\\[]{}');
/** Prometheus's answers are not a quarter as deep. */
const MAX_DEPTH = 64;
/** Text that has yet to be parsed will be held in pieces, joined, as a string and as its value. */
export const HELD_PER_TEXT_BYTE = 4;
/** What V8 takes for a string and for an object, for a place in an object, and for a new key. */
const STRING_BYTES = 20;
const OBJECT_BYTES = 56;
const SLOT_BYTES = 8;
const KEY_BYTES = 160;

/**
 * Parses JSON as it arrives, so that a large reply is never held as text. Each outermost object in
 * a list is an item, and is parsed as soon as it is complete. The outline around the items waits
 * for the end:
 *
 *   {"data":{"alerts":[{"state":"firing"},{"state":"pending"}]}}   the text
 *   {"data":{"alerts":[{"at":0},{"at":1}]}}                        its outline
 */
export class JsonReader {
  readonly #charge: (bytes: number) => void;
  readonly #outline = new Text();
  readonly #item = new Text();
  readonly #items: unknown[] = [];
  readonly #keys = new Set<string>();
  /** The brackets that are open. */
  readonly #open: number[] = [];
  /** How many of them are outside the current item, or 0 between items. */
  #itemDepth = 0;
  #isInString = false;
  /** 1 if the last piece ended in the backslash of an escape. */
  #skipped = 0;
  #isBroken = false;

  /** `charge` is told the memory that is about to be taken, or was freed. It may throw to refuse. */
  constructor(charge: (bytes: number) => void = () => {}) {
    this.#charge = charge;
  }

  push(piece: Uint8Array): void {
    const open = this.#open;
    let taken = 0;
    let at = this.#skipped;
    for (; at < piece.length && !this.#isBroken; at++) {
      const byte = piece[at];
      if (this.#isInString) {
        if (byte === BACKSLASH) at++;
        else if (byte === QUOTE) this.#isInString = false;
      } else if (byte === QUOTE) this.#isInString = true;
      else if (byte === OPEN_OBJECT || byte === OPEN_LIST) {
        if (byte === OPEN_OBJECT && this.#itemDepth === 0 && open.at(-1) === OPEN_LIST) {
          this.#keep(piece.subarray(taken, at));
          this.#keep(Buffer.from(`{"at":${this.#items.length}}`));
          taken = at;
          this.#itemDepth = open.length;
        }
        this.#isBroken = open.push(byte) > MAX_DEPTH;
      } else if (byte === CLOSE_OBJECT || byte === CLOSE_LIST) {
        open.pop();
        if (this.#itemDepth === 0 || open.length > this.#itemDepth) continue;
        this.#keep(piece.subarray(taken, at + 1));
        taken = at + 1;
        this.#endItem();
      }
    }
    this.#skipped = at - piece.length;
    if (!this.#isBroken) this.#keep(piece.subarray(taken));
  }

  /** The value of the whole text. Throws a `FormatError` if that is no JSON. */
  end(): unknown {
    const outline = this.#parse(this.#outline);
    if (this.#isBroken) throw new FormatError('sent broken JSON');
    return this.#filled(outline);
  }

  #keep(bytes: Uint8Array): void {
    this.#charge(HELD_PER_TEXT_BYTE * bytes.length);
    (this.#itemDepth > 0 ? this.#item : this.#outline).append(bytes);
  }

  #endItem(): void {
    const textBytes = HELD_PER_TEXT_BYTE * this.#item.length;
    const item = this.#parse(this.#item);
    this.#charge(this.#sizeOf(item) - textBytes);
    this.#items.push(item);
    this.#itemDepth = 0;
  }

  #parse(text: Text): unknown {
    try {
      return JSON.parse(text.take());
    } catch {
      this.#isBroken = true;
      return undefined;
    }
  }

  /** An estimate of the heap that a parsed value takes. V8 holds each distinct key once. */
  #sizeOf(value: unknown): number {
    if (typeof value === 'string') return STRING_BYTES + value.length;
    if (typeof value !== 'object' || value === null) return SLOT_BYTES;
    let bytes = OBJECT_BYTES;
    for (const each of Object.values(value)) bytes += SLOT_BYTES + this.#sizeOf(each);
    for (const key of Array.isArray(value) ? [] : Object.keys(value)) {
      if (this.#keys.has(key)) continue;
      this.#keys.add(key);
      bytes += KEY_BYTES + key.length;
    }
    return bytes;
  }

  /** Puts the items in their places in the outline. */
  #filled(value: unknown): unknown {
    if (Array.isArray(value)) {
      for (const [i, each] of value.entries())
        value[i] = isObject(each) ? this.#items[Number(each.at)] : this.#filled(each);
    } else if (isObject(value)) for (const each of Object.values(value)) this.#filled(each);
    return value;
  }
}

function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** Collects bytes by copying them, as a view would keep all of its piece alive. */
class Text {
  length = 0;
  #bytes = Buffer.alloc(0);

  append(bytes: Uint8Array): void {
    const length = this.length + bytes.length;
    if (length > this.#bytes.length)
      this.#bytes = Buffer.concat([this.#bytes], Math.max(length, 2 * this.length));
    this.#bytes.set(bytes, this.length);
    this.length = length;
  }

  take(): string {
    const text = this.#bytes.toString('utf8', 0, this.length);
    this.#bytes = Buffer.alloc(0);
    this.length = 0;
    return text;
  }
}
