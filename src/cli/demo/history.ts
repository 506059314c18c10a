import type { LabelMap } from '../../model/labels.ts';
import type { Samples } from '../../model/samples.ts';
import type { TimeRange } from '../../model/time.ts';

const MINUTE_MS = 60_000;
export const INTERVAL_MS = 15_000;
const HISTORY_MS = 6 * 60 * MINUTE_MS;
/** The outages come round again, so the last hour has holes however long the demo runs. */
const CYCLE_MINUTES = 60;

export interface DemoSeries {
  readonly labels: LabelMap;
  readonly valueAt: (seconds: number) => number;
  /** What a failed scrape stores. Unset: a stale marker, once. */
  readonly valueOnFailure?: number;
}

export interface ReplicaStory {
  readonly name: string;
  /** Where in the interval it scrapes. */
  readonly offsetMs: number;
  /** Minutes of the cycle in which it is down, and in which its scrapes fail. */
  readonly down: readonly [number, number];
  readonly cutOff: readonly [number, number];
}

export const STORIES: readonly ReplicaStory[] = [
  { name: 'a', offsetMs: 0, down: [9, 19], cutOff: [43, 47] },
  { name: 'b', offsetMs: 7000, down: [26, 34], cutOff: [51, 54] },
];

export const SERIES: readonly DemoSeries[] = [1, 2, 3].flatMap((n) => {
  const labels = (name: string): LabelMap =>
    new Map([
      ['__name__', name],
      ['instance', `web-${n}`],
      ['job', 'web'],
    ]);
  return [
    { labels: labels('up'), valueAt: () => 1, valueOnFailure: 0 },
    {
      labels: labels('http_requests_total'),
      valueAt: (s) => Math.floor(20 * n * (s + 150 * Math.sin(s / 300 + n))) + 10_000,
    },
    {
      labels: labels('node_load1'),
      valueAt: (s) =>
        Math.round(100 * (n + 0.6 * Math.sin(s / 420 + n) + 0.15 * Math.sin(s / 50))) / 100,
    },
  ];
});

/** What one replica has scraped of one series within a range, in a history that ends now. */
export function scrape(
  series: DemoSeries,
  story: ReplicaStory,
  startedMs: number,
  range: TimeRange,
  into: Samples,
): void {
  const originMs = startedMs - HISTORY_MS;
  const within = (timeMs: number, [from, to]: readonly [number, number]): boolean => {
    const minute = ((timeMs - originMs) / MINUTE_MS) % CYCLE_MINUTES;
    return minute >= from && minute < to;
  };
  const first = Math.max(0, Math.ceil((range.startMs - originMs - story.offsetMs) / INTERVAL_MS));
  const endMs = Math.min(range.endMs, Date.now());
  for (
    let timeMs = originMs + story.offsetMs + first * INTERVAL_MS;
    timeMs <= endMs;
    timeMs += INTERVAL_MS
  ) {
    if (within(timeMs, story.down)) continue;
    if (!within(timeMs, story.cutOff))
      into.push(timeMs, series.valueAt((timeMs - originMs) / 1000));
    else if (series.valueOnFailure !== undefined) into.push(timeMs, series.valueOnFailure);
    else if (!within(timeMs - INTERVAL_MS, story.cutOff)) into.pushStale(timeMs);
  }
}
