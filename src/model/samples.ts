import { type Histogram, isStaleHistogram, observationCount, staleFields } from './histogram.ts';

const STALE_NAN_HI = 0x7ff00000;
const STALE_NAN_LO = 2;
const MIN_CAPACITY = 1024;
const NONE = new Float64Array(0);
const NO_WORDS = new Int32Array(0);
const NO_START_TIMES = new BigInt64Array(0);
/** Larger arrays are dropped between series, so that one huge series does not pin its memory. */
const KEPT_CAPACITY = 1 << 14;
/** A sample's time and value with room to grow, plus its entries in deduplication's index lists. */
const BYTES_PER_SAMPLE = 48;
const BYTES_PER_HISTOGRAM = 320;
/** With room to grow. */
const BYTES_PER_START_TIME = 16;

/** Indexes into a `Samples`, in order of time. They select a series' samples without copying them. */
export type SampleIndexes = Int32Array;

/** The position in `indexes` of the first sample at or after `timeMs`. */
export function firstFrom(times: Float64Array, indexes: SampleIndexes, timeMs: number): number {
  let low = 0;
  for (let high = indexes.length; low < high; ) {
    const middle = (low + high) >> 1;
    if (times[indexes[middle]] < timeMs) low = middle + 1;
    else high = middle;
  }
  return low;
}

/**
 * Decoded samples in columns, reused from series to series. They lie in the order that they were
 * added, which need not be that of time. Growing replaces the arrays, so do not keep a reference to one.
 */
export class Samples {
  length = 0;
  times = NONE;
  /** For comparing only. A histogram's value is its count. */
  values = NONE;
  /**
   * The same memory as two words a value, low then high. JavaScript may rewrite a NaN's payload,
   * and a stale marker is one particular NaN, so values are moved as these.
   */
  words = NO_WORDS;
  /** Set at the indexes of histogram samples; empty where all are floats. */
  histograms: (Histogram | undefined)[] = [];
  #histogramBytes = 0;
  /** Valid below `#startTimesEnd`. Later samples have none, so most series never touch this. */
  #startTimes = NO_START_TIMES;
  #startTimesEnd = 0;
  /** 0, 1, 2 and so on, as far as `allFrom` has needed. */
  #positions = NO_WORDS;
  readonly #charge: (bytes: number) => void;

  /** `charge` is called with the bytes that the samples are about to take, and may throw to refuse. */
  constructor(charge: (bytes: number) => void = () => {}) {
    this.#charge = charge;
  }

  clear(): void {
    this.length = 0;
    this.#histogramBytes = 0;
    if (this.histograms.length > 0) this.histograms = [];
    this.#startTimesEnd = 0;
    if (this.#startTimes.length > KEPT_CAPACITY) this.#startTimes = NO_START_TIMES;
    if (this.#positions.length > KEPT_CAPACITY) this.#positions = NO_WORDS;
    if (this.times.length > KEPT_CAPACITY) this.#resize(MIN_CAPACITY);
  }

  /** Makes room for `count` more; the caller fills them in and adds to `length`. */
  reserve(count: number): void {
    const needed = this.length + count;
    if (needed <= this.times.length) return;
    this.#charge(this.#bytesFor(needed));
    this.#resize(Math.max(MIN_CAPACITY, needed, this.times.length * 2));
  }

  pushBits(timeMs: number, low: number, high: number): void {
    this.reserve(1);
    const at = this.length++;
    this.times[at] = timeMs;
    this.words[2 * at] = low;
    this.words[2 * at + 1] = high;
  }

  push(timeMs: number, value: number): void {
    this.pushBits(timeMs, 0, 0);
    this.values[this.length - 1] = value;
  }

  pushStale(timeMs: number): void {
    this.pushBits(timeMs, STALE_NAN_LO, STALE_NAN_HI);
  }

  pushHistogram(timeMs: number, histogram: Histogram): void {
    this.#histogramBytes += BYTES_PER_HISTOGRAM + histogram.fields.byteLength;
    this.#charge(this.#bytesFor(this.length));
    if (isStaleHistogram(histogram)) this.pushStale(timeMs);
    else this.push(timeMs, observationCount(histogram));
    this.histograms[this.length - 1] = histogram;
  }

  /** Sets the start times of the samples that were added last. */
  setLastStartTimes(startTimes: BigInt64Array): void {
    const end = this.#startTimesEnd;
    const from = this.length - startTimes.length;
    if (this.length > this.#startTimes.length) {
      this.#charge(this.#bytesFor(this.length) + (this.length - end) * BYTES_PER_START_TIME);
      const grown = new BigInt64Array(this.times.length);
      grown.set(this.#startTimes.subarray(0, end));
      this.#startTimes = grown;
    }
    this.#startTimes.fill(0n, end, from).set(startTimes, from);
    this.#startTimesEnd = this.length;
  }

  /** When the counting behind a sample began, in milliseconds; 0 if the sample does not say. */
  startTimeAt(at: number): bigint {
    return at < this.#startTimesEnd ? this.#startTimes[at] : 0n;
  }

  /**
   * Whether the start time of the sample `next` shows that its count began again after the sample
   * `last`, as in each of a delta counter. PromQL then takes it for a reset, whatever its value.
   */
  restartsAfter(last: number, next: number): boolean {
    const start = this.startTimeAt(next);
    if (start === 0n || start === this.startTimeAt(last)) return false;
    return start >= this.times[last] && start < this.times[next];
  }

  /** How many of these samples have a start time. */
  countStartTimes(indexes: SampleIndexes): number {
    if (this.#startTimesEnd === 0) return 0;
    let count = 0;
    for (let i = 0; i < indexes.length; i++) if (this.startTimeAt(indexes[i]) !== 0n) count++;
    return count;
  }

  /** Adds a stale marker of the same type as the sample that it ends, and gives its index. */
  pushMarkerAfter(last: number, timeMs: number): number {
    const histogram = this.histograms[last];
    if (!histogram) this.pushStale(timeMs);
    else this.pushHistogram(timeMs, { ...histogram, fields: staleFields(histogram.fields.length) });
    return this.length - 1;
  }

  /** The index, among `indexes`, of the sample at exactly `timeMs`. */
  indexAt(indexes: SampleIndexes, timeMs: number): number | undefined {
    const at = indexes[firstFrom(this.times, indexes, timeMs)];
    return this.times[at] === timeMs ? at : undefined;
  }

  isStale(at: number): boolean {
    return this.words[2 * at + 1] === STALE_NAN_HI && this.words[2 * at] === STALE_NAN_LO;
  }

  /** The samples from index `from` on, as they lie. The caller must not change the list. */
  allFrom(from: number): SampleIndexes {
    if (this.#positions.length < this.length) {
      this.#positions = new Int32Array(this.times.length);
      for (let at = 0; at < this.times.length; at++) this.#positions[at] = at;
    }
    return this.#positions.subarray(from, this.length);
  }

  /**
   * The samples from index `from` on that lie between the two times, in order of time.
   * Of several at one time, the first that was added is kept.
   */
  inOrder(from: number, startMs: number, endMs: number): SampleIndexes {
    const { times } = this;
    const indexes = new Int32Array(this.length - from);
    let count = 0;
    let rising = true;
    let lastMs = -Infinity;
    for (let at = from; at < this.length; at++) {
      const timeMs = times[at];
      if (timeMs < startMs || timeMs > endMs) continue;
      if (timeMs <= lastMs) rising = false;
      lastMs = timeMs;
      indexes[count++] = at;
    }
    const kept = indexes.subarray(0, count);
    if (rising) return kept;
    kept.sort((a, b) => times[a] - times[b] || a - b);
    return kept.filter((at, i) => i === 0 || times[at] !== times[kept[i - 1]]);
  }

  #bytesFor(count: number): number {
    const startTimeBytes = this.#startTimesEnd * BYTES_PER_START_TIME;
    return count * BYTES_PER_SAMPLE + this.#histogramBytes + startTimeBytes;
  }

  #resize(capacity: number): void {
    const times = new Float64Array(capacity);
    const words = new Int32Array(2 * capacity);
    times.set(this.times.subarray(0, this.length));
    words.set(this.words.subarray(0, 2 * this.length));
    this.times = times;
    this.words = words;
    this.values = new Float64Array(words.buffer);
  }
}
