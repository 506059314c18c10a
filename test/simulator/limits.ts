// The wrong answers that docs/deduplication.md admits to under "Out of reach". Each takes a change
// of labels and a failure of the leader within a scrape of each other, and lasts under an interval.
import { INTERVAL_MS, type World } from './world.ts';

interface Wrong {
  world: World;
  expr: string;
  mode: 'live' | 'past' | 'range';
  timeMs: number;
  /** Unset if the query failed. */
  values: number[] | undefined;
}

const changesOf = ({ movesMs, replicas }: World) => [
  ...movesMs,
  ...replicas.map(({ relabelMs }) => relabelMs),
];

const isWithinScrapes = (scrapes: number, fromMs: number, timeMs: number) =>
  timeMs >= fromMs && timeMs <= fromMs + scrapes * INTERVAL_MS;

export const LIMITS: Record<string, (wrong: Wrong) => boolean> = {
  'a gap where the leader fails just as a label changes': ({ world, mode, timeMs, values }) => {
    const { timeouts, refusals } = world.replicas[0];
    return (
      mode === 'range' &&
      values?.length === 0 &&
      [...timeouts, ...refusals].some(([fromMs]) => isWithinScrapes(2, fromMs, timeMs)) &&
      changesOf(world).some((changeMs) => isWithinScrapes(3, changeMs - INTERVAL_MS, timeMs))
    );
  },

  "a double until the leader's first scrape after a hole is an interval old": (wrong) => {
    const { world, expr, mode, timeMs, values } = wrong;
    const { downtimes, timeouts, refusals } = world.replicas[0];
    return (
      mode === 'live' &&
      (!values || values.length > 1 || (expr === 'sum(load)' && values[0] === 4)) &&
      [...downtimes, ...timeouts, ...refusals].some(([, toMs]) =>
        isWithinScrapes(2, toMs, timeMs),
      ) &&
      changesOf(world).some((changeMs) => changeMs <= timeMs)
    );
  },
};
