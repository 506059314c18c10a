import { formatLabels, type LabelMap, METRIC_NAME } from './labels.ts';

/** As in PromQL: `up{job="a"}`. A name that needs quotes stays among the labels. */
export function formatSeries(labels: LabelMap): string {
  const name = labels.get(METRIC_NAME) ?? '';
  if (!/^[a-zA-Z_:][\w:]*$/.test(name)) return formatLabels(labels);
  return labels.size === 1
    ? name
    : name + formatLabels(new Map([...labels].filter(([key]) => key !== METRIC_NAME)));
}

/** A sample's value as Prometheus spells it. */
export function formatValue(value: number): string {
  if (Object.is(value, -0)) return '-0';
  return Math.abs(value) === Infinity ? `${value > 0 ? '+' : '-'}Inf` : String(value);
}

/** For the text format and OpenMetrics, which have three escapes. Even a carriage return stays as it is. */
export function quoteExposed(text: string): string {
  return `"${text.replace(/[\\"\n]/g, (char) => (char === '\n' ? '\\n' : `\\${char}`))}"`;
}

export function plural(count: number, one: string, many = `${one}s`): string {
  return `${String(count).replace(/\B(?=(\d{3})+$)/g, ',')} ${count === 1 ? one : many}`;
}

export function shorten(text: string, length: number): string {
  // Copied, because a slice keeps the full text in memory for as long as a log entry keeps the slice.
  return text.length > length ? `${Buffer.from(text.slice(0, length))}…` : text;
}
