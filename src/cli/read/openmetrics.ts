// OpenMetrics text for `promtool tsdb create-blocks-from openmetrics`.
//
// There are no `# TYPE` lines. Remote read carries no types, and given one, promtool 3 would rewrite
// `le="1"` as `le="1.0"`.
import { formatValue, plural, quoteExposed } from '../../model/format.ts';
import { isPlainName, type LabelMap, METRIC_NAME } from '../../model/labels.ts';
import type { SampleIndexes, Samples } from '../../model/samples.ts';
import type { Format } from './formats.ts';

/** The one NaN that promtool makes of the text `NaN`. */
const PARSED_NAN_HI = 0x7ff80000;
const PARSED_NAN_LO = 1;
const FRACTIONS = Array.from({ length: 1000 }, (_, ms) => `.${String(ms).padStart(3, '0')}`);

/** What is reported of the samples that promtool will not store as they were read. */
const LOSSES = {
  stale: (count: number) =>
    `left out ${plural(count, 'stale marker')}, which OpenMetrics cannot carry`,
  histogram: (count: number) =>
    `left out ${plural(count, 'native histogram sample')}, which OpenMetrics cannot carry`,
  startTime: (count: number) =>
    `left out the start times of ${plural(count, 'sample')}, which promtool does not take`,
  labels: (count: number) =>
    `left out ${plural(count, 'sample')} of series with no metric name, or a NUL in a name`,
  farTime: (count: number) =>
    `left out ${plural(count, 'sample')} too far from 1970 for promtool to parse to the millisecond`,
  late: (count: number) =>
    `left out ${plural(count, 'sample')} that the endpoint repeated or sent out of order`,
  nan: (count: number) =>
    `wrote ${plural(count, 'NaN')} without the payload bits, which OpenMetrics cannot carry`,
  negative: (count: number) =>
    `wrote ${plural(count, 'sample')} from before 1970; promtool skips those of the oldest ` +
    'block, unless the first lies exactly on the start of that block',
};

/**
 * Seconds that promtool reads as exactly `timeMs`, or undefined if there are none. It truncates
 * seconds × 1000, and 1.001 × 1000 is 1000.9999999999999, so that time is written as 1.0011.
 */
export function formatSeconds(timeMs: number): string | undefined {
  const size = Math.abs(timeMs);
  const fraction = size % 1000;
  const text = `${timeMs < 0 ? '-' : ''}${(size - fraction) / 1000}${FRACTIONS[fraction]}`;
  if (Math.trunc((timeMs / 1000) * 1000) === timeMs) return text;
  for (let digit = 1; digit <= 9; digit++)
    if (Math.trunc(Number(text + digit) * 1000) === timeMs) return text + digit;
  return undefined;
}

/** Writes one answer. A long series may come in parts, which share one `labels` object. */
export class OpenMetrics implements Format {
  readonly head = '';
  readonly separator = '';
  readonly tail = '# EOF\n';
  readonly #losses = new Map<keyof typeof LOSSES, number>();
  #quotedSeries = 0;
  #labels: LabelMap | undefined;
  /** Unset for labels that cannot be written. */
  #prefix: string | undefined;
  #lastMs = -Infinity;

  *series(labels: LabelMap, samples: Samples, indexes: SampleIndexes): Iterable<string> {
    if (labels !== this.#labels) {
      this.#labels = labels;
      this.#prefix = this.#prefixOf(labels);
      this.#lastMs = -Infinity;
    }
    for (let i = 0; i < indexes.length; i++) {
      const line = this.#line(samples, indexes[i]);
      if (line) yield line;
    }
  }

  *warnings(): Iterable<string> {
    for (const [loss, count] of this.#losses) yield LOSSES[loss](count);
    if (this.#quotedSeries > 0)
      yield `wrote ${plural(this.#quotedSeries, 'series', 'series')} with a quoted metric or label ` +
        'name; promtool 3 takes those, and promtool 2 refuses the file';
  }

  #line(samples: Samples, at: number): string | undefined {
    const timeMs = samples.times[at];
    const value = samples.values[at];
    // promtool would drop such a sample in silence or fail on it, depending on where its batch ends.
    if (timeMs <= this.#lastMs) return this.#count('late');
    this.#lastMs = timeMs;
    if (samples.isStale(at)) return this.#count('stale');
    if (samples.histograms[at]) return this.#count('histogram');
    if (!this.#prefix) return this.#count('labels');
    const seconds = formatSeconds(timeMs);
    if (!seconds) return this.#count('farTime');
    if (timeMs < 0) this.#count('negative');
    if (samples.startTimeAt(at) !== 0n) this.#count('startTime');
    if (Number.isNaN(value) && !isParsedNan(samples, at)) this.#count('nan');
    return `${this.#prefix}${formatValue(value)} ${seconds}\n`;
  }

  #prefixOf(labels: LabelMap): string | undefined {
    const metric = labels.get(METRIC_NAME);
    const others = [...labels].filter(([name]) => name !== METRIC_NAME);
    // promtool takes a NUL in a label's value only.
    if (!metric || metric.includes('\0') || others.some(([name]) => name.includes('\0')))
      return undefined;
    const isPlainMetric = isPlainName(metric.replaceAll(':', '_'));
    if (!isPlainMetric || !others.every(([name]) => isPlainName(name))) this.#quotedSeries++;
    const pairs = others.map(
      ([name, value]) => `${isPlainName(name) ? name : quoteExposed(name)}=${quoteExposed(value)}`,
    );
    if (!isPlainMetric) return `{${[quoteExposed(metric), ...pairs].join(',')}} `;
    return pairs.length > 0 ? `${metric}{${pairs.join(',')}} ` : `${metric} `;
  }

  #count(loss: keyof typeof LOSSES): undefined {
    this.#losses.set(loss, (this.#losses.get(loss) ?? 0) + 1);
  }
}

function isParsedNan({ words }: Samples, at: number): boolean {
  return words[2 * at + 1] === PARSED_NAN_HI && words[2 * at] === PARSED_NAN_LO;
}
