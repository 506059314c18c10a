import { METRIC_NAME } from '../../../model/labels.ts';
import { formatSelector, type Matcher } from '../../../model/matchers.ts';
import { parseSelector } from '../../../model/selector.ts';
import type { Gap } from '../../../read/coverage/answer.ts';
import { formatSecond, rangeInMs } from '../../../read/coverage/words.ts';

const MIN_MARGIN_MS = 300_000;
/** Keeps the link within what proxies allow a request line. */
const MAX_SELECTOR_LENGTH = 1500;

/** Explain, on the `up` series of a gap's example targets, with some time before and after the gap. */
export function explainLink(gap: Gap): string {
  const { startMs, endMs } = rangeInMs(gap);
  const marginMs = Math.max(MIN_MARGIN_MS, (endMs - startMs) / 2);
  const search = new URLSearchParams({
    selector: selectorOfAll(gap.examples),
    start: formatSecond(startMs - marginMs),
    end: formatSecond(endMs + marginMs),
  });
  return `?${search}#explain`;
}

/** `up{a="1"}` and `up{a="2"}` give `up{a=~"1|2"}`. */
function selectorOfAll(series: readonly string[]): string {
  const [first = 'up'] = series;
  if (series.length < 2 || series.some(({ length }) => length > MAX_SELECTOR_LENGTH)) return first;
  const targets = series.map(
    (text) => new Map(parseSelector(text).map(({ name, value }) => [name, value])),
  );
  const names = new Set(targets.flatMap((labels) => [...labels.keys()]));
  names.delete(METRIC_NAME);
  const matchers = [...names].map((name): Matcher => {
    const values = [...new Set(targets.map((labels) => labels.get(name) ?? ''))];
    if (values.length === 1) return { name, op: '=', value: values[0] };
    const escaped = values.map((value) => value.replace(/[\\.*+?()[\]{}^$|]/g, '\\$&'));
    return { name, op: '=~', value: escaped.join('|') };
  });
  const selector = `up${formatSelector(matchers)}`;
  return selector.length > MAX_SELECTOR_LENGTH ? first : selector;
}
