// Prometheus's text format, as its own /federate writes it.
// https://prometheus.io/docs/instrumenting/exposition_formats/
import { formatValue, plural, quoteExposed } from '../../model/format.ts';
import { CUSTOM_BUCKETS_SCHEMA, type Histogram, viewHistogram } from '../../model/histogram.ts';
import { decodeLabels, isPlainName, labelValue, METRIC_NAME } from '../../model/labels.ts';
import type { LatestSample } from '../../read/latest.ts';

export const EXPOSITION_TYPE = 'text/plain; version=0.0.4; charset=utf-8';

/** How names beyond Prometheus 2's letters are written. A scraper chooses by its Accept header. */
type Escaping = 'allow-utf-8' | 'underscores' | 'dots' | 'values';
type Pairs = readonly (readonly [name: string, value: string])[];

export function escapingOf(accept = ''): Escaping {
  const asked = /;\s*escaping="?(allow-utf-8|underscores|dots|values)\b/.exec(accept)?.[1];
  return (asked as Escaping | undefined) ?? 'underscores';
}

/** Scrapers skip these, so they are for a person who looks at the answer. */
export function commentLines(texts: readonly string[]): string[] {
  return texts.map((text) => `# Warning: ${text.replace(/\p{Cc}/gu, ' ')}\n`);
}

/** The samples, grouped by metric. A last comment counts those that the format cannot carry. */
export function* sampleLines(
  samples: readonly LatestSample[],
  escaping: Escaping,
): Generator<string> {
  let [nameless, exponential] = [0, 0];
  const metrics = new Map<string, LatestSample[]>();
  for (const sample of samples) {
    const { labels, value } = sample;
    const name = labelValue(labels, METRIC_NAME);
    if (name === '') nameless++;
    else if (typeof value !== 'number' && value.layout.schema !== CUSTOM_BUCKETS_SCHEMA)
      exponential++;
    else if (!metrics.get(name)?.push(sample)) metrics.set(name, [sample]);
  }
  for (const name of [...metrics.keys()].sort())
    yield* metricLines(
      escapeName(name, escaping, isPlainMetric),
      metrics.get(name) ?? [],
      escaping,
    );

  const leftOut = [
    exponential > 0 && `${plural(exponential, 'native histogram')} with exponential buckets`,
    nameless > 0 && `${plural(nameless, 'series', 'series')} with no metric name`,
  ].filter(Boolean);
  yield* commentLines(leftOut.map((what) => `left out ${what}, which this format cannot carry`));
}

function* metricLines(
  name: string,
  samples: readonly LatestSample[],
  escaping: Escaping,
): Generator<string> {
  let lastType = '';
  for (const { labels, timeMs, value } of samples) {
    const type = typeof value === 'number' ? 'untyped' : 'histogram';
    if (type !== lastType)
      yield `# TYPE ${isPlainMetric(name) ? name : quoteExposed(name)} ${type}\n`;
    lastType = type;
    const own = decodeLabels(labels);
    own.delete(METRIC_NAME);
    // With honor_labels, an empty instance keeps the scraper from adding the gateway's address.
    if (!own.has('instance')) own.set('instance', '');
    const pairs: Pairs = Array.from(own, ([key, text]) => [
      escapeName(key, escaping, isPlainName),
      text,
    ]);
    if (typeof value === 'number') yield line(name, pairs, value, timeMs);
    else yield* classicHistogramLines(name, pairs, value, timeMs);
  }
}

/** A native histogram with custom buckets loses nothing when it is written as a classic one. */
function* classicHistogramLines(
  name: string,
  pairs: Pairs,
  histogram: Histogram,
  timeMs: number,
): Generator<string> {
  const { count, sum, buckets } = viewHistogram(histogram);
  const counts = new Map(buckets.map((bucket) => [bucket.upper, Number(bucket.count)]));
  let cumulative = 0;
  for (const bound of histogram.layout.customValues) {
    cumulative += counts.get(bound) ?? 0;
    yield line(`${name}_bucket`, [...pairs, ['le', formatFloat(bound)]], cumulative, timeMs);
  }
  yield line(`${name}_bucket`, [...pairs, ['le', '+Inf']], Number(count), timeMs);
  yield line(`${name}_sum`, pairs, sum, timeMs);
  yield line(`${name}_count`, pairs, Number(count), timeMs);
}

function line(name: string, pairs: Pairs, value: number, timeMs: number): string {
  const labels = pairs
    .map(([key, text]) => `${isPlainName(key) ? key : quoteExposed(key)}=${quoteExposed(text)}`)
    .join(',');
  const series = isPlainMetric(name) ? `${name}{${labels}}` : `{${quoteExposed(name)},${labels}}`;
  return `${series} ${formatFloat(value)} ${timeMs}\n`;
}

/** Go's shortest form. Prometheus 2 stores an `le` as it is written, so the spelling matters. */
function formatFloat(value: number): string {
  if (!Number.isFinite(value)) return formatValue(value);
  const size = Math.abs(value);
  if (size === 0 || (size >= 1e-4 && size < 1e6)) return String(value);
  return value.toExponential().replace(/(?<=e[+-])\d$/, '0$&');
}

function isPlainMetric(name: string): boolean {
  return isPlainName(name.replaceAll(':', '_'));
}

/** https://prometheus.io/docs/instrumenting/escaping_schemes/ */
function escapeName(name: string, escaping: Escaping, isPlain: (name: string) => boolean): string {
  if (escaping === 'allow-utf-8' || isPlain(name)) return name;
  const escaped = Array.from(name, (char, i) => {
    if (char !== '_' && isPlain(i === 0 ? char : `_${char}`)) return char;
    if (escaping === 'underscores') return '_';
    if (escaping === 'dots') return char === '.' ? '_dot_' : '__';
    return char === '_' ? '__' : `_${char.codePointAt(0)?.toString(16)}_`;
  });
  return (escaping === 'values' ? 'U__' : '') + escaped.join('');
}
