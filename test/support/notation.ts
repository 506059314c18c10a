// A series as text, a word for each scrape: `5` is a float, `h5` and `f5` are an integer and a
// float histogram of that count, `stale` and `hstale` are markers, and `_` is a miss. Scrapes are
// 15 s apart; `5@40` puts one at 40 s, and those after it go on from there.
import {
  floatHex,
  floatSample,
  hexFloat,
  type JsonSample,
  STALE_HEX,
  staleHistogram,
} from './samples.ts';

export function histogramSample(timeMs: number, count: number, float = false): JsonSample {
  const word = float ? floatHex(count) : count.toString(16);
  const buckets = { positiveSpans: [{ offset: 0, length: 1 }], positive: [word] };
  const h = { ...staleHistogram(float), ...buckets, count: word, sum: floatHex(count) };
  return { t: String(timeMs), h };
}

export function sampleOf(timeMs: number, word: string): JsonSample {
  if (word === 'stale') return floatSample(timeMs, word);
  if (word === 'hstale') return { t: String(timeMs), h: staleHistogram(false) };
  if (/^[hf]/.test(word)) return histogramSample(timeMs, Number(word.slice(1)), word[0] === 'f');
  return floatSample(timeMs, Number(word));
}

export function parse(text: string, startS = 0): JsonSample[] {
  let atS = startS - 15;
  return (text.match(/\S+/g) ?? []).flatMap((each) => {
    const [word, at] = each.split('@');
    atS = at ? Number(at) : atS + 15;
    return word === '_' ? [] : [sampleOf(Math.round(atS * 1000), word)];
  });
}

export const isStale = ({ v, h }: JsonSample) => (h?.sum ?? v) === STALE_HEX;
export const numberOf = ({ v, h }: JsonSample) => hexFloat(h?.sum ?? v);

function wordOf(sample: JsonSample) {
  const kind = sample.h ? (sample.h.float ? 'f' : 'h') : '';
  return kind + (isStale(sample) ? 'stale' : numberOf(sample));
}

export const format = (samples: readonly JsonSample[]) => samples.map(wordOf).join(' ');
export const formatTimed = (samples: readonly JsonSample[]) =>
  samples.map((sample) => `${wordOf(sample)}@${Number(sample.t) / 1000}`).join(' ');

export const gapsOf = (samples: readonly JsonSample[]) =>
  samples.slice(1).map(({ t }, i) => Number(t) - Number(samples[i].t));

/** What PromQL's `resets` would count. */
export function resetsOf(samples: readonly JsonSample[]) {
  const values = samples.filter((sample) => !isStale(sample)).map(numberOf);
  return values.filter((value, i) => value < values[i - 1]).length;
}
