// What an alert would ask of a world, and which answers are right. They follow from the world
// itself, never from what a replica stored.
import {
  holesOf,
  INTERVAL_MS,
  nodeAt,
  type Period,
  RECORDED_RATE,
  REQUESTS_PER_SECOND,
  type Replica,
  touches,
  type World,
} from './world.ts';

/** How long a sound replica may take to show a change: an interval, and a slow scrape. */
const LAG_MS = 2 * INTERVAL_MS;
/** A replica whose clock is behind shows a change this much too early. */
const SKEW_MS = 3000;
const MINUTE_MS = 60_000;

export interface Moment {
  world: World;
  /** Asked at the live edge, as an instant in the past, or as a step of a range query. */
  mode: 'live' | 'past' | 'range';
  timeMs: number;
  /** The first and last step of the query that this answer is part of. */
  query: Period;
}

/** `values` has one for each series of the answer. */
type Judge = (values: number[], moment: Moment) => boolean;

const isBetween = (values: number[], least: number, most: number) =>
  values.length === 1 && values[0] >= least && values[0] <= most;

const isOne = (values: number[], wanted: number, tolerance = 1e-9) =>
  isBetween(values, wanted * (1 - tolerance), wanted * (1 + tolerance));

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

/** A slow scrape, or a clock that is behind, leaves a hole at the live edge. */
const isLate = ({ scrapeMs, skewMs }: Replica, { mode }: Moment) =>
  mode === 'live' && (scrapeMs > 1000 || skewMs < 0);

/** Nothing is wrong with this replica, so every judge must accept what it answers alone. */
export const isSound = (replica: Replica, moment: Moment) =>
  holesOf(replica).length === 0 &&
  !isLate(replica, moment) &&
  replica.intervalMs === INTERVAL_MS &&
  replica.probeSuccess === moment.world.replicas[0].probeSuccess;

/**
 * Whether the minute up to this moment holds a switch of replica that the gateway cannot avoid.
 * That takes a hole on every replica somewhere in the query. The switches are then at the ends of
 * the leader's holes, and at the ends of a peer's holes while it is filling in.
 */
function isAtSeam(moment: Moment) {
  const { world, timeMs, query } = moment;
  const hasHole = (replica: Replica, fromMs: number, toMs: number) =>
    isLate(replica, moment) || touches(holesOf(replica), fromMs - INTERVAL_MS, toMs);
  if (!world.replicas.every((each) => hasHole(each, query[0] - MINUTE_MS, query[1] + SKEW_MS)))
    return false;
  if (moment.mode !== 'range') return true;
  const seamsMs = world.replicas.flatMap((replica, i) =>
    holesOf(replica)
      .flat()
      .filter((ms) =>
        world.replicas.slice(0, i).every((each) => hasHole(each, ms, ms + INTERVAL_MS)),
      ),
  );
  return seamsMs.some((ms) => ms >= timeMs - MINUTE_MS - INTERVAL_MS && ms <= timeMs + INTERVAL_MS);
}

/**
 * The least share of the true rate that a replica without holes shows for the minute up to this
 * moment. At 0 it may have fewer than two samples, and so no rate.
 */
function leastShare({ world, timeMs }: Moment) {
  const [fromMs, toMs] = [timeMs - MINUTE_MS, timeMs + SKEW_MS];
  if (touches(world.outages, fromMs - INTERVAL_MS, toMs)) {
    const downMs = world.outages
      .map(([startMs, endMs]) => Math.max(0, Math.min(endMs, toMs) - Math.max(startMs, fromMs)))
      .reduce((sum, ms) => sum + ms);
    return Math.max(0, MINUTE_MS - downMs - LAG_MS - SKEW_MS) / MINUTE_MS;
  }
  // A reset loses what was counted since the last scrape, which is one of at least two intervals.
  return world.resetsMs.some((resetMs) => resetMs >= fromMs && resetMs <= toMs) ? 0.5 : 1;
}

/** A replica's own counter stands still while the replica is down, so its true rate is lower. */
const mayHaveStoodStill = ({ world, timeMs }: Moment) =>
  world.replicas.some(
    ({ ownCounterStart, downtimes }) =>
      ownCounterStart && touches(downtimes, timeMs - MINUTE_MS - INTERVAL_MS, timeMs + SKEW_MS),
  );

const isRightRate: Judge = (values, moment) => {
  const share = leastShare(moment);
  if (values.length === 0) return share === 0;
  // At a seam, PromQL extrapolates by a wrong interval.
  const tolerance = isAtSeam(moment) ? 0.3 : 0.1;
  const least = mayHaveStoodStill(moment) ? 0 : share * (1 - tolerance) * REQUESTS_PER_SECOND;
  return values[0] > 0 && isBetween(values, least, (1 + tolerance) * REQUESTS_PER_SECOND);
};

/** A reset shows once the window holds a sample from before it and one from after it. */
const isRightResets: Judge = (values, { world, timeMs }) => {
  const fromMs = timeMs - 5 * MINUTE_MS;
  return world.replicas.some(({ ownCounterStart, downtimes }) => {
    const resets = ownCounterStart ? downtimes : world.resetsMs.map((ms) => [ms, ms]);
    const certain = resets.filter(([from, to]) => from - LAG_MS > fromMs && to + LAG_MS < timeMs);
    const possible = resets.filter(([from, to]) => from > fromMs && to <= timeMs + SKEW_MS);
    return isBetween(values, certain.length, possible.length);
  });
};

/** After a restart a replica records too little, until the rule's window is full again. */
const isRightRecording: Judge = (values, { world, timeMs, query }) =>
  isOne(values, RECORDED_RATE) ||
  // Nothing tells which value is better once every replica has restarted.
  (isBetween(values, 0, RECORDED_RATE) &&
    world.replicas.every(({ downtimes }) =>
      touches(downtimes, query[0] - 5 * MINUTE_MS, query[1]),
    ) &&
    world.replicas.some(({ downtimes }) =>
      touches(downtimes, timeMs - 2 * MINUTE_MS - LAG_MS, timeMs),
    ));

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
  'histogram_quantile(0.9, rate(latency_bucket[1m]))': (values, moment) =>
    values.length === 0 ? leastShare(moment) === 0 : isOne(values, 2.125, 0.001),
  'resets(requests_total[5m])': isRightResets,
  'job:requests:rate2m': isRightRecording,
};
