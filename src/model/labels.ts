// Labels stay in their protobuf encoding. The canonical form is sorted by name, with no empty value:
//
// +------+------+------+------+------+------+------+-------+
// | 0x0a | size | 0x0a | size | name | 0x12 | size | value |  for each label; sizes are uvarints
// +------+------+------+------+------+------+------+-------+
//
// Equal label sets are then equal bytes, and a series goes out without a string being made.
import { LABEL_TAG, NAME_TAG, VALUE_TAG } from './tags.ts';

export type Labels = Uint8Array;

export type LabelMap = ReadonlyMap<string, string>;
export type LabelOrder = (a: Labels, b: Labels) => number;

export const METRIC_NAME = '__name__';
/** A matcher on this label marks a gateway's own queries, so that it can detect a loop. */
export const HOP_LABEL = '__promweave_hop__';
/** The series in which Prometheus records whether each scrape succeeded. */
export const UP = 'up';
export const UP_BYTES = Buffer.from(UP);
const METRIC_NAME_BYTES = Buffer.from(METRIC_NAME);

const NO_BYTES = new Uint8Array(0);
const utf8 = new TextDecoder('utf-8', { ignoreBOM: true });

/** Walks labels without allocating. Its fields are offsets into `bytes`. */
export class LabelCursor {
  bytes: Uint8Array = NO_BYTES;
  start = 0;
  nameStart = 0;
  nameEnd = 0;
  valueStart = 0;
  end = 0;
  #at = 0;

  open(labels: Labels, at = 0): this {
    this.bytes = labels;
    this.end = at;
    return this;
  }

  next(): boolean {
    if (this.end >= this.bytes.length) return false;
    const { bytes, end: start } = this;
    this.start = start;
    if (bytes[start + 1] < 0x80) {
      this.nameStart = start + 4;
      this.nameEnd = start + 4 + bytes[start + 3];
      this.valueStart = this.nameEnd + 2;
      this.end = start + 2 + bytes[start + 1];
    } else this.#readLong();
    return true;
  }

  compareName(name: Uint8Array): number {
    const { bytes, nameStart } = this;
    return (
      bytes[nameStart] - name[0] ||
      compareBytes(bytes, nameStart, this.nameEnd, name, 0, name.length)
    );
  }

  hasValue(value: Uint8Array): boolean {
    return compareBytes(this.bytes, this.valueStart, this.end, value, 0, value.length) === 0;
  }

  name(): string {
    return utf8.decode(this.bytes.subarray(this.nameStart, this.nameEnd));
  }

  value(): string {
    return utf8.decode(this.bytes.subarray(this.valueStart, this.end));
  }

  /** For a label of 128 bytes or more, whose sizes may take several bytes. */
  #readLong(): void {
    this.#at = this.start;
    this.#size();
    const nameSize = this.#size();
    this.nameStart = this.#at;
    this.nameEnd = this.#at += nameSize;
    const valueSize = this.#size();
    this.valueStart = this.#at;
    this.end = this.#at + valueSize;
  }

  /** Steps over a tag and reads the size behind it. */
  #size(): number {
    let byte = this.bytes[this.#at + 1];
    let size = byte & 0x7f;
    this.#at += 2;
    for (let shift = 7; byte >= 0x80; shift += 7) {
      byte = this.bytes[this.#at++];
      size |= (byte & 0x7f) << shift;
    }
    return size;
  }
}

export function compareBytes(
  a: Uint8Array,
  aStart: number,
  aEnd: number,
  b: Uint8Array,
  bStart: number,
  bEnd: number,
): number {
  const shared = Math.min(aEnd - aStart, bEnd - bStart);
  for (let i = 0; i < shared; i++) {
    const difference = a[aStart + i] - b[bStart + i];
    if (difference !== 0) return difference;
  }
  return aEnd - aStart - (bEnd - bStart);
}

/** Compares by UTF-8 bytes, as Prometheus does. `<` compares UTF-16 code units, which can differ. */
export function compareText(a: string, b: string): number {
  return Buffer.compare(Buffer.from(a), Buffer.from(b));
}

// Hot-path scratch space for comparing label sets.
const left = new LabelCursor();
const right = new LabelCursor();

function compareCurrent(a: LabelCursor, b: LabelCursor): number {
  return (
    compareBytes(a.bytes, a.nameStart, a.nameEnd, b.bytes, b.nameStart, b.nameEnd) ||
    compareBytes(a.bytes, a.valueStart, a.end, b.bytes, b.valueStart, b.end)
  );
}

/** Prometheus's order: label by label, name and then value, by UTF-8 bytes. */
export function compareLabels(a: Labels, b: Labels): number {
  const shared = Math.min(a.length, b.length);
  let same = 0;
  while (same < shared && a[same] === b[same]) same++;
  if (same === shared) return a.length - b.length;
  // The first differing byte may be a size, so it only locates the label to compare.
  left.open(a);
  do left.next();
  while (left.end <= same);
  right.open(b, left.start).next();
  return compareCurrent(left, right);
}

/** The order that label sets have once the given names are taken out of them. */
export function orderWithout(names: readonly string[]): LabelOrder {
  if (names.length === 0) return compareLabels;
  const skipped = names.map((name) => Buffer.from(name));
  const advance = (cursor: LabelCursor): boolean => {
    while (cursor.next()) if (skipped.every((name) => cursor.compareName(name) !== 0)) return true;
    return false;
  };
  return (a, b) => {
    left.open(a);
    right.open(b);
    for (;;) {
      const moreLeft = advance(left);
      const moreRight = advance(right);
      if (!moreLeft || !moreRight) return Number(moreLeft) - Number(moreRight);
      const order = compareCurrent(left, right);
      if (order !== 0) return order;
    }
  };
}

function field(tag: number, ...parts: Uint8Array[]): Uint8Array {
  const head = [tag];
  let size = parts.reduce((sum, part) => sum + part.length, 0);
  for (; size >= 0x80; size >>>= 7) head.push(size | 0x80);
  return Buffer.concat([Uint8Array.of(...head, size), ...parts]);
}

/** Labels from names and values in any order. An empty value is the same as none. */
export function joinLabels(pairs: readonly (readonly [Uint8Array, Uint8Array])[]): Labels {
  const joined = Buffer.concat(
    pairs
      .filter(([, value]) => value.length > 0)
      .sort(([a], [b]) => Buffer.compare(a, b))
      .map(([name, value]) => field(LABEL_TAG, field(NAME_TAG, name), field(VALUE_TAG, value))),
  );
  return new Uint8Array(joined.buffer, joined.byteOffset, joined.length);
}

export function encodeLabels(pairs: Iterable<readonly [string, string]>): Labels {
  return joinLabels(Array.from(pairs, ([name, value]) => [Buffer.from(name), Buffer.from(value)]));
}

export function decodeLabels(labels: Labels): Map<string, string> {
  const map = new Map<string, string>();
  for (const cursor = new LabelCursor().open(labels); cursor.next(); ) {
    map.set(cursor.name(), cursor.value());
  }
  return map;
}

/** The value of one label, or '' without it. */
export function labelValue(labels: Labels, name: string): string {
  const wanted = Buffer.from(name);
  for (left.open(labels); left.next(); ) if (left.compareName(wanted) === 0) return left.value();
  return '';
}

/** For the hot path, as it makes no string. */
export function hasMetricName(labels: Labels, name: Uint8Array): boolean {
  for (left.open(labels); left.next(); )
    if (left.compareName(METRIC_NAME_BYTES) === 0) return left.hasValue(name);
  return false;
}

/** A name that PromQL takes without quotes. */
export function isPlainName(name: string): boolean {
  return /^[a-zA-Z_]\w*$/.test(name);
}

export function formatName(name: string): string {
  return isPlainName(name) ? name : JSON.stringify(name);
}

/** As in PromQL: `{a="1", b="2"}`. Equal label sets give equal text. */
export function formatLabels(labels: LabelMap): string {
  const pairs = [...labels].sort(([a], [b]) => compareText(a, b));
  return `{${pairs.map(([name, value]) => `${formatName(name)}=${JSON.stringify(value)}`).join(', ')}}`;
}
