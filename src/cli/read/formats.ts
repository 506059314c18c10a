import { formatSeries, formatValue } from '../../model/format.ts';
import { Closed, type HistogramView, viewHistogram } from '../../model/histogram.ts';
import type { LabelMap } from '../../model/labels.ts';
import type { SampleIndexes, Samples } from '../../model/samples.ts';
import { formatTime } from '../../model/time.ts';
import { printable } from '../terminal.ts';

const STALE = 'stale';

/** The tail goes out only after a complete answer, so the JSON of an aborted one does not parse. */
export interface Format {
  readonly head: string;
  readonly separator: string;
  readonly tail: string;
  series(labels: LabelMap, samples: Samples, indexes: SampleIndexes): Iterable<string>;
  /** What the output does not hold as it was read. */
  warnings?(): Iterable<string>;
}

function formatCount(count: number | bigint): string {
  return typeof count === 'bigint' ? String(count) : formatValue(count);
}

function histogramText({ count, sum, buckets }: HistogramView): string {
  const parts = buckets.map(({ closed, lower, upper, count: within }) => {
    const [open, close] = [closed === Closed.RIGHT ? '(' : '[', closed === Closed.LEFT ? ')' : ']'];
    return `${open}${formatValue(lower)},${formatValue(upper)}${close}:${formatCount(within)}`;
  });
  return `{${[`count:${formatCount(count)}`, `sum:${formatValue(sum)}`, ...parts].join(', ')}}`;
}

function histogramJson({ count, sum, buckets }: HistogramView): object {
  return {
    count: formatCount(count),
    sum: formatValue(sum),
    buckets: buckets.map(({ closed, lower, upper, count }) => [
      closed,
      ...[lower, upper, count].map(formatCount),
    ]),
  };
}

function valueText(samples: Samples, at: number): string {
  if (samples.isStale(at)) return STALE;
  const histogram = samples.histograms[at];
  return histogram ? histogramText(viewHistogram(histogram)) : formatValue(samples.values[at]);
}

function csvCell(text: string): string {
  return /[",]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

const text: Format = {
  head: '',
  separator: '\n',
  tail: '',
  *series(labels, samples, indexes) {
    yield `${printable(formatSeries(labels))}\n`;
    for (const at of indexes)
      yield `  ${formatTime(samples.times[at])}  ${valueText(samples, at)}\n`;
  },
};

/** A series begins with a letter, `_`, `:` or `{`, so a spreadsheet never takes it for a formula. */
const csv: Format = {
  head: 'series,time,value\n',
  separator: '',
  tail: '',
  *series(labels, samples, indexes) {
    const name = csvCell(printable(formatSeries(labels)));
    for (const at of indexes)
      yield `${name},${formatTime(samples.times[at])},${csvCell(valueText(samples, at))}\n`;
  },
};

/** The entries are those of a matrix in Prometheus's JSON API. */
const json: Format = {
  head: '[',
  separator: ',',
  tail: '\n]\n',
  *series(labels, samples, indexes) {
    const isHistogram = (at: number): boolean =>
      samples.histograms[at] !== undefined && !samples.isStale(at);
    yield `\n{"metric":${printable(JSON.stringify(Object.fromEntries(labels)))}`;
    for (const key of ['values', 'histograms']) {
      const own = indexes.filter((at) => isHistogram(at) === (key === 'histograms'));
      for (const [i, at] of own.entries()) {
        const histogram = key === 'histograms' && samples.histograms[at];
        const value = histogram ? histogramJson(viewHistogram(histogram)) : valueText(samples, at);
        yield `${i === 0 ? `,"${key}":[` : ','}${JSON.stringify([samples.times[at] / 1000, value])}`;
      }
      if (own.length > 0) yield ']';
    }
    yield '}';
  },
};

export const FORMATS = { text, json, csv } as const;
