// Turns the `up` series of a job and instance into each replica's scrapes of one target.
import { decodeChunk } from '../../chunk/decode.ts';
import { listChunks } from '../../chunk/scan.ts';
import { FormatError, LimitError } from '../../model/errors.ts';
import { decodeLabels, type LabelMap, type Labels, METRIC_NAME } from '../../model/labels.ts';
import type { SampleIndexes, Samples } from '../../model/samples.ts';
import { searchFirst } from '../../model/search.ts';
import type { Series } from '../../model/series.ts';
import type { TimeRange } from '../../model/time.ts';
import type { DecodedSeries } from '../decoded.ts';
import { UP_MARGIN_MS, type UpSeries } from '../evidence.ts';

/** More `up` series than this for one job and instance are not worth telling apart. */
const MAX_UP_SERIES = 16;

/** Each replica's samples of `up` without its markers, in leader order. A 0 is a failed scrape. */
export interface Scrapes {
  readonly samples: Samples;
  readonly replicas: readonly SampleIndexes[];
}

/** One label set of `up`. */
interface UpVersion {
  readonly labels: Labels;
  readonly replicas: SampleIndexes[];
}

/**
 * The scrapes around the lifetime of a series, decoded into `into`. Nothing if they cannot speak
 * for the series: its target is ambiguous, or its samples do not carry the scrapes' timestamps.
 */
export function scrapesOf(
  series: DecodedSeries,
  labels: Labels,
  up: UpSeries,
  into: Samples,
): Scrapes | undefined {
  if (up.some((own) => own.length > MAX_UP_SERIES)) return undefined;
  try {
    const versions = versionsOfTarget(decodeVersions(up, lifetimeOf(series), into), labels, into);
    if (versions.length === 0) return undefined;
    const replicas = up.map((_, replica) => joinVersions(versions, replica, into));
    const scrapes = { samples: into, replicas };
    return wasScraped(series, scrapes) ? scrapes : undefined;
  } catch (error) {
    // Evidence that is corrupt or too large is no reason to fail the read.
    if (error instanceof FormatError || error instanceof LimitError) return undefined;
    throw error;
  }
}

/** The stretches of time around the copies' samples, in order. A sparse series has several. */
function lifetimeOf({ samples: { times }, copies }: DecodedSeries): TimeRange[] {
  const ranges: TimeRange[] = [];
  for (const copy of copies) {
    for (let from = 0, i = 1; i <= copy.length; i++) {
      if (i < copy.length && times[copy[i]] - times[copy[i - 1]] < 2 * UP_MARGIN_MS) continue;
      const [firstMs, lastMs] = [times[copy[from]], times[copy[i - 1]]];
      ranges.push({ startMs: firstMs - UP_MARGIN_MS, endMs: lastMs + UP_MARGIN_MS });
      from = i;
    }
  }
  const joined: TimeRange[] = [];
  for (const range of ranges.sort((a, b) => a.startMs - b.startMs)) {
    const last = joined.at(-1);
    if (!last || last.endMs < range.startMs) joined.push(range);
    else joined[joined.length - 1] = { ...last, endMs: Math.max(last.endMs, range.endMs) };
  }
  return joined;
}

function decodeVersions(up: UpSeries, lifetime: TimeRange[], into: Samples): UpVersion[] {
  const versions: UpVersion[] = [];
  up.forEach((own, replica) => {
    for (const series of own) {
      const scrapes = decodeWithin(series, lifetime, into);
      if (scrapes.length === 0) continue;
      let version = versions.find(({ labels }) => Buffer.compare(labels, series.labels) === 0);
      if (!version) {
        version = { labels: series.labels, replicas: up.map(() => new Int32Array(0)) };
        versions.push(version);
      }
      version.replicas[replica] = scrapes;
    }
  });
  return versions;
}

function decodeWithin({ chunks }: Series, lifetime: TimeRange[], into: Samples): SampleIndexes {
  const first = into.length;
  for (const chunk of listChunks(chunks)) {
    const range = lifetime[searchFirst(lifetime.length, (i) => lifetime[i].endMs >= chunk.minMs)];
    if (range?.startMs <= chunk.maxMs) decodeChunk(chunk, into);
  }
  const all = into.inOrder(first, -Infinity, Infinity);
  let count = 0;
  let range = 0;
  for (let i = 0; i < all.length; i++) {
    const timeMs = into.times[all[i]];
    while (range < lifetime.length && lifetime[range].endMs < timeMs) range++;
    if (lifetime[range]?.startMs <= timeMs && !into.isStale(all[i])) all[count++] = all[i];
  }
  return all.subarray(0, count);
}

/**
 * Several targets can share a job and instance, as a kubelet's `/metrics` and `/metrics/cadvisor`
 * do, and one target gets a new `up` series when it is relabelled. The series' target is the `up`
 * whose labels fit it best, together with those that no replica scrapes at the same time.
 */
function versionsOfTarget(versions: UpVersion[], labels: Labels, samples: Samples): UpVersion[] {
  if (versions.length < 2) return versions;
  const own = decodeLabels(labels);
  const ranked = versions
    .map((version) => ({ ...version, fit: fitOf(decodeLabels(version.labels), own) }))
    .sort((a, b) => b.fit - a.fit);
  const kept: typeof ranked = [];
  for (const version of ranked) {
    const rivals = kept.filter((other) => coexist(version, other, samples));
    if (rivals.some(({ fit }) => fit === version.fit)) return [];
    if (rivals.length === 0) kept.push(version);
  }
  return kept;
}

/** One label that the series does not have outweighs all those that it has. */
function fitOf(up: LabelMap, series: LabelMap): number {
  let fit = 0;
  for (const [name, value] of up)
    if (name !== METRIC_NAME) fit += series.get(name) === value ? 1 : -series.size;
  return fit;
}

function coexist(a: UpVersion, b: UpVersion, { times }: Samples): boolean {
  return a.replicas.some((first, replica) => {
    const second = b.replicas[replica];
    return (
      times[first[0]] <= times[second[second.length - 1]] &&
      times[second[0]] <= times[first[first.length - 1]]
    );
  });
}

function joinVersions(
  versions: readonly UpVersion[],
  replica: number,
  { times }: Samples,
): SampleIndexes {
  if (versions.length === 1) return versions[0].replicas[replica];
  return Int32Array.from(versions.flatMap(({ replicas }) => [...replicas[replica]])).sort(
    (a, b) => times[a] - times[b],
  );
}

/** False for series with timestamps of their own, such as cAdvisor's, and for those of rules. */
function wasScraped({ samples, copies }: DecodedSeries, scrapes: Scrapes): boolean {
  const { times } = scrapes.samples;
  return copies.every((copy, replica) => {
    const own = scrapes.replicas[replica];
    let next = 0;
    return copy.every((at) => {
      if (samples.isStale(at)) return true;
      while (times[own[next]] < samples.times[at]) next++;
      return times[own[next]] === samples.times[at];
    });
  });
}
