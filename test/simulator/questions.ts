// What an alert would ask of a world, and which answers are right. They follow from the world
// itself, never from what a replica stored.
import {
  INTERVAL_MS,
  nodeAt,
  type Period,
  RECORDED_RATE,
  REQUESTS_PER_SECOND,
  type World,
} from './world.ts';

/** How long a sound replica may take to show a change: an interval, and a slow scrape. */
const LAG_MS = 2 * INTERVAL_MS;
/** A replica whose clock is behind shows a change this much too early. */
const SKEW_MS = 3000;
const MINUTE_MS = 60_000;

export interface Moment {
  world: World;
  timeMs: number;
  /** The first and last step of the query that this answer is part of. */
  query: Period;
}

/** `values` has one for each series of the answer. */
type Judge = (values: number[], moment: Moment) => boolean;

const touches = (periods: readonly Period[], fromMs: number, toMs: number) =>
  periods.some(([startMs, endMs]) => startMs <= toMs && endMs >= fromMs);

const troublesOf = ({ downtimes, timeouts, refusals }) => [...downtimes, ...timeouts, ...refusals];

/** A slow scrape counts, as it leaves a hole at the live edge. */
const allHaveHoles = ({ replicas }: World, fromMs: number, toMs: number) =>
  replicas.every(
    (replica) =>
      replica.scrapeMs > 1000 || touches(troublesOf(replica), fromMs - INTERVAL_MS, toMs),
  );

const isOne = (values: number[], wanted: number, tolerance = 1e-9) =>
  values.length === 1 && Math.abs(values[0] - wanted) <= tolerance * wanted;

/** `judge` holds while the target is up and `whenDown` while it is down. After a change, either will do. */
function byState(judge: Judge, whenDown = (values: number[]) => values.length === 0): Judge {
  return (values, moment) => {
    const { world, timeMs } = moment;
    const mayBeDown = touches(world.outages, timeMs - LAG_MS, timeMs + SKEW_MS);
    const isDown = world.outages.some(
      ([from, to]) => from < timeMs - LAG_MS && to > timeMs + SKEW_MS,
    );
    return (mayBeDown && whenDown(values)) || (!isDown && judge(values, moment));
  };
}

/** Over a window, for a counter that neither stopped nor started again within it. */
function whileSteady(judge: Judge): Judge {
  return (values, moment) => {
    const { world, timeMs } = moment;
    const events = [...world.outages, ...world.resetsMs.map((ms): Period => [ms, ms])];
    return touches(events, timeMs - MINUTE_MS - LAG_MS, timeMs + SKEW_MS) || judge(values, moment);
  };
}

const isRightRate = whileSteady((values, { world, query }) => {
  if (world.replicas[0].ownCounterStart)
    return values.every((rate) => rate <= 2 * REQUESTS_PER_SECOND);
  // Where no replica is whole there is a seam, at which PromQL extrapolates by a wrong interval.
  const hasSeam = allHaveHoles(world, query[0] - MINUTE_MS, query[1]);
  return isOne(values, REQUESTS_PER_SECOND, hasSeam ? 0.3 : 0.1);
});

export const QUESTIONS: Record<string, Judge> = {
  up: byState(
    (values) => isOne(values, 1),
    (values) => isOne(values, 0),
  ),
  'sum(load)': byState((values) => isOne(values, 2)),
  node_number: byState(
    ([node, ...more], { world, timeMs }) =>
      more.length === 0 &&
      node >= nodeAt(world, timeMs - LAG_MS) &&
      node <= nodeAt(world, timeMs + SKEW_MS),
  ),
  'requests_total * 0 + on (instance) group_left (node) info': byState((values) =>
    isOne(values, 1),
  ),
  probe_success: byState((values, { world }) => isOne(values, world.replicas[0].probeSuccess)),
  'rate(requests_total[1m])': isRightRate,
  'histogram_count(rate(native[1m]))': isRightRate,
  'histogram_quantile(0.9, rate(latency_bucket[1m]))': whileSteady(
    (values, { world }) =>
      isOne(values, 2.125, 0.001) || Boolean(world.replicas[0].ownCounterStart && !values[0]),
  ),
  'resets(requests_total[5m])': ([resets = 0], { world, timeMs }) =>
    resets <=
    (world.replicas[0].ownCounterStart
      ? 1
      : world.resetsMs.filter((resetMs) => resetMs <= timeMs + SKEW_MS).length),
  'job:requests:rate2m': (values, { world, query }) =>
    isOne(values, RECORDED_RATE) ||
    // Nothing tells which value is better once every replica has restarted.
    (values.length === 1 &&
      world.replicas.every(({ downtimes }) =>
        touches(downtimes, query[0] - 5 * MINUTE_MS, query[1]),
      )),
};
