// Where replicas have different series, one replica's view counts at a time. That is its turn.
import { overlap, type Ranges, subtract, union, unionOf } from '../../model/ranges.ts';
import { searchFirst } from '../../model/search.ts';
import type { TimeRange } from '../../model/time.ts';

/** One lifetime among those that are compared, with a list for each replica. */
export interface Timeline {
  readonly live: readonly Ranges[];
  readonly shown: readonly Ranges[];
}

/** The times of a replica's samples of some series that it has live at the given time. */
export type ScrapesAround = (replica: number, timeMs: number) => Float64Array | undefined;

/**
 * Each replica's turns. It is the turn of the first replica that has any of the series live, and
 * while none has, the turn stays where it is.
 *
 * A replica that restarts with other labels writes no stale markers, so for five minutes it shows the
 * old series beside the new ones. It is passed over while a peer has such an old series live.
 */
export function turnsOf(
  timelines: readonly Timeline[],
  live: readonly Ranges[],
  scrapesAround: ScrapesAround,
): Ranges[] {
  const liveAnywhere = timelines.map((each) => unionOf(each.live));
  const sound = live.map((ranges, replica) => {
    const unmarked = timelines.map(({ live, shown }, i) =>
      overlap(subtract(shown[replica], live[replica]), liveAnywhere[i]),
    );
    return subtract(ranges, unionOf(unmarked));
  });

  const pieces: (TimeRange & { replica: number })[] = [];
  let taken: Ranges = [];
  [...sound, ...live].forEach((ranges, i) => {
    for (const range of subtract(ranges, taken))
      pieces.push({ ...range, replica: i % live.length });
    taken = union(taken, ranges);
  });

  const starts: { replica: number; startMs: number }[] = [];
  for (const piece of pieces.sort((a, b) => a.startMs - b.startMs)) {
    const { replica } = piece;
    const previous = starts.at(-1)?.replica;
    if (replica === previous) continue;
    const startMs =
      previous === undefined
        ? piece.startMs
        : handoverMs(piece.startMs, replica > previous, scrapesAround(replica, piece.startMs));
    if (startMs >= piece.endMs) continue;
    while ((starts.at(-1)?.startMs ?? -Infinity) >= startMs) starts.pop();
    if (starts.at(-1)?.replica !== replica) starts.push({ replica, startMs });
  }

  const turns = live.map((): TimeRange[] => []);
  starts.forEach(({ replica, startMs }, i) => {
    turns[replica].push({ startMs, endMs: starts[i + 1]?.startMs ?? Infinity });
  });
  return turns;
}

/**
 * A turn begins at a scrape, so that one series begins exactly where the other ends. A peer takes
 * over at its last scrape, as it may not have made the next one yet. A leader returns at its next.
 */
function handoverMs(
  timeMs: number,
  isToPeer: boolean,
  scrapesMs: Float64Array | undefined,
): number {
  if (!scrapesMs) return timeMs;
  const next = searchFirst(scrapesMs.length, (at) => scrapesMs[at] >= timeMs);
  if (scrapesMs[next] === timeMs) return timeMs;
  return isToPeer ? (scrapesMs[next - 1] ?? timeMs) : (scrapesMs[next] ?? Infinity);
}
