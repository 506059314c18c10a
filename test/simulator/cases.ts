// Troubles that do not fit the simulator's one target, as data built by hand. In each, two kinds of
// replica have stored different things, and PromQL on at least one of them alone is right.
import { histogramSample } from '../support/notation.ts';
import { floatSample } from '../support/samples.ts';
import { EPOCH_MS, type StoredSeries } from './world.ts';

export type Kind = 'A' | 'B';

export interface Case {
  /** What a replica of this kind has stored. A second one of a kind scrapes `shiftS` later. */
  stored(kind: Kind, shiftS: number): StoredSeries[];
  /** Questions are asked between these times, in seconds. */
  periodS: [number, number];
  /** For each query, the kinds of replica whose answer is right, or the one right value. */
  questions: Record<string, Kind[] | number>;
  /** Once an answer has been empty, so must every later one be. */
  staysGone?: boolean;
}

type Labels = Record<string, string>;
type Value = number | 'stale';

const END_S = 900;
const TARGET = { job: 'app', instance: 'app:80' };
const EITHER: Kind[] = ['A', 'B'];

/** The times of a loop, in seconds. */
const every = (intervalS: number, phaseS: number) =>
  Array.from({ length: END_S / intervalS }, (_, i) => (phaseS % intervalS) + i * intervalS);

const loopOf = (kind: Kind, shiftS: number, intervalS = 15) =>
  every(intervalS, (kind === 'A' ? 10 : 0) + shiftS);

/** A sample at each time for which `valueAt` has a value. The metric `native` is a histogram. */
function series(
  name: string,
  labels: Labels,
  timesS: number[],
  valueAt: (timeS: number) => Value | undefined,
): StoredSeries {
  const keptS = timesS.filter((timeS) => valueAt(timeS) !== undefined);
  const sample = name === 'native' ? histogramSample : floatSample;
  return {
    labels: { __name__: name, ...labels },
    samples: keptS.map((timeS) => sample(EPOCH_MS + timeS * 1000, valueAt(timeS))),
    storedMs: keptS.map((timeS) => timeS * 1000),
  };
}

/** A series of 1 in this period, with a stale marker from the loop's first turn after it. */
function during(name: string, labels: Labels, timesS: number[], fromS: number, toS = Infinity) {
  const markerS = timesS.find((timeS) => timeS >= toS);
  return series(name, labels, timesS, (timeS) => {
    if (timeS === markerS) return 'stale';
    return timeS >= fromS && timeS < toS ? 1 : undefined;
  });
}

const constant = (name: string, labels: Labels, timesS: number[]) =>
  during(name, labels, timesS, 0);

const counter = (timeS: number) => 1e6 + 10 * timeS;

/** Like kube-prometheus on the API server: two jobs give one target's labels, and so share `up`. */
function twoLoops(trouble: { failsAtS?: number; downS?: [number, number] }): Case {
  return {
    stored(kind, shiftS) {
      const { failsAtS = Infinity, downS = [0, 0] } = kind === 'A' ? trouble : {};
      const isRunning = (timeS: number) => timeS < downS[0] || timeS >= downS[1];
      const slowS = loopOf(kind, shiftS, 30).filter(isRunning);
      const fastS = loopOf(kind, shiftS + 1.5, 5).filter(isRunning);
      const failedS = slowS.find((timeS) => timeS >= failsAtS);
      const bothS = [...slowS, ...fastS].sort((a, b) => a - b);
      return [
        series('up', TARGET, bothS, (timeS) => Number(timeS !== failedS)),
        series('slow', TARGET, slowS, (timeS) => (timeS === failedS ? 'stale' : 1)),
        series('slow_total', TARGET, slowS, (at) => (at === failedS ? 'stale' : counter(at))),
        constant('fast', TARGET, fastS),
      ];
    },
    periodS: [385, 625],
    questions: { slow: ['B'], fast: ['B'], 'rate(slow_total[5m])': ['B'] },
  };
}

/** One sender writes to every replica, so all have its timestamps. */
const SENT_S = every(15, 0);
const sentUntil = (lastS: number) => SENT_S.filter((timeS) => timeS <= lastS);

function delayedGauge(lastOnBS: number): Case {
  return {
    stored: (kind) => [
      constant('up', TARGET, sentUntil(600)),
      constant('gauge', TARGET, sentUntil(kind === 'A' ? 540 : lastOnBS)),
    ],
    periodS: [525, 685],
    questions: { gauge: 1 },
  };
}

function lostQueue(lastS: number): Case {
  return {
    stored: (kind) => [
      constant('up', TARGET, SENT_S),
      ...Array.from({ length: 40 }, (_, i) =>
        constant(
          'gauge',
          { ...TARGET, i: String(i) },
          kind === 'A' && i % 4 > 0 ? sentUntil(lastS) : SENT_S,
        ),
      ),
    ],
    periodS: [290, 690],
    questions: { 'count(gauge)': 40 },
  };
}

/** A sees the owner change at 310 s, and B at 330 s. Another pod keeps its owner. */
function changeOfOwner(name: string, labels: Labels): Case {
  return {
    stored(kind, shiftS) {
      const timesS = loopOf(kind, shiftS, 30);
      return [
        constant('up', TARGET, timesS),
        ...['p', 'q'].map((pod) => constant('cpu', { ...TARGET, pod }, timesS)),
        during(name, { ...labels, pod: 'p', owner: 'old' }, timesS, 0, 305),
        during(name, { ...labels, pod: 'p', owner: 'new' }, timesS, 305),
        constant(name, { ...labels, pod: 'q', owner: 'other' }, timesS),
      ];
    },
    periodS: [296, 360],
    questions: { [name]: EITHER, [`cpu * on (pod) group_left (owner) ${name}`]: EITHER },
  };
}

function alertOnRestart(labels: Labels): Case {
  return {
    stored(kind, shiftS) {
      const timesS = loopOf(kind, shiftS);
      const alert = (alertname: string, alertstate: string) => ({
        ...labels,
        alertname,
        alertstate,
      });
      const firing = alert('Restored', 'firing');
      if (kind === 'B') return [constant('up', TARGET, timesS), constant('ALERTS', firing, timesS)];
      // A is down from 300 s to 340 s, marks nothing, and then waits out the rule's `for` again.
      const runningS = timesS.filter((timeS) => timeS < 300 || timeS >= 340);
      return [
        constant('up', TARGET, runningS),
        series('ALERTS', firing, runningS, (timeS) =>
          timeS < 300 || timeS >= 700 ? 1 : undefined,
        ),
        during('ALERTS', alert('Restored', 'pending'), runningS, 340, 700),
        during('ALERTS', alert('OnlyOnA', 'pending'), runningS, 340),
      ];
    },
    periodS: [290, 770],
    questions: {
      'ALERTS{alertname="Restored"}': ['B'],
      'ALERTS unless on (alertname) ALERTS{alertname="Restored"}': ['A'],
    },
  };
}

export const CASES: Record<string, Case> = {
  "two scrape loops share `up`, and A's slower one fails once": twoLoops({ failsAtS: 400 }),
  'two scrape loops share `up`, and A restarts': twoLoops({ downS: [395, 440] }),

  'remote write brings A `up` until 600 s and a gauge until 540 s': delayedGauge(600),
  'remote write is behind with the gauge on B too': delayedGauge(570),
  'a queue to A loses its batches from 300 s on': lostQueue(300),
  'a queue to A has always lost its batches': lostQueue(-1),

  'A drops a metric, and one series of another, that B keeps': {
    stored(kind, shiftS) {
      const timesS = loopOf(kind, shiftS);
      const droppedS = kind === 'A' ? 310 : Infinity;
      return [
        constant('up', TARGET, timesS),
        during('dropped', TARGET, timesS, 0, droppedS),
        constant('load', { ...TARGET, cpu: '0' }, timesS),
        during('load', { ...TARGET, cpu: '1' }, timesS, 0, droppedS),
      ];
    },
    periodS: [290, 690],
    questions: { dropped: ['B'], load: ['B'], '{job="app"}': ['B'] },
  },

  'B gets a new metric first': {
    stored(kind, shiftS) {
      const timesS = loopOf(kind, shiftS);
      return [
        constant('up', TARGET, timesS),
        during('added', TARGET, timesS, kind === 'A' ? 430 : 310),
      ];
    },
    periodS: [300, 460],
    questions: { added: ['B'], '{job="app"}': ['B'] },
  },

  'A was rebuilt from B at 500 s, without native histograms': {
    stored(kind, shiftS) {
      const rebuiltS = kind === 'A' ? 500 : 0;
      const copiedS = loopOf('B', 0).filter((timeS) => timeS < rebuiltS);
      const ownS = loopOf(kind, shiftS).filter((timeS) => timeS >= rebuiltS);
      return [
        constant('up', TARGET, [...copiedS, ...ownS]),
        series('native', TARGET, ownS, counter),
      ];
    },
    periodS: [400, 640],
    questions: { 'count(native)': ['B'], 'histogram_count(rate(native[1m]))': ['B'] },
  },

  'the pair federates `up` and a gauge every minute, and the gauge ends': {
    stored(kind, shiftS) {
      const pullsS = every(60, (kind === 'A' ? 25 : 55) + shiftS);
      // A pull gets the source's newest sample, with its timestamp, and never a stale marker.
      const federated = (name: string, sourceS: number[], endS: number) => {
        const fruitfulS = pullsS.filter((pullS) => pullS < endS);
        const timesS = fruitfulS.map((pullS) => sourceS.findLast((timeS) => timeS <= pullS));
        return { ...constant(name, TARGET, timesS), storedMs: fruitfulS.map((s) => s * 1000) };
      };
      return [
        constant('up', { job: 'federate', instance: 'source:9090' }, pullsS),
        federated('up', every(15, 1), Infinity),
        federated('gauge', every(15, 1), 420),
      ];
    },
    periodS: [370, 770],
    questions: { gauge: EITHER },
    staysGone: true,
  },

  'a recorded series changes a label': changeOfOwner('pod:owner:info', {}),
  'a pushed series without `instance` changes a label': changeOfOwner('owner_info', {
    job: 'batch',
  }),

  'each replica records a series that the other never had': {
    stored: (kind, shiftS) => [constant('pod:owner:info', { pod: kind }, loopOf(kind, shiftS, 30))],
    periodS: [300, 460],
    questions: { 'count(pod:owner:info)': 2 },
  },

  'A restarts, so an alert is pending there and firing on B': alertOnRestart(TARGET),
  'an alert without `job` and `instance` is pending on A and firing on B': alertOnRestart({}),

  'an alert begins to fire at 310 s on A and at 330 s on B': {
    stored(kind, shiftS) {
      const timesS = loopOf(kind, shiftS, 30);
      const alert = { ...TARGET, alertname: 'Late' };
      return [
        constant('up', TARGET, timesS),
        during('ALERTS', { ...alert, alertstate: 'pending' }, timesS, 100, 305),
        during('ALERTS', { ...alert, alertstate: 'firing' }, timesS, 305),
      ];
    },
    periodS: [296, 360],
    questions: { ALERTS: EITHER },
  },

  'A scrapes every 60 s, and B every 15 s': {
    stored(kind, shiftS) {
      const timesS = loopOf(kind, shiftS, kind === 'A' ? 60 : 15);
      return [
        constant('up', TARGET, timesS),
        series('x', TARGET, timesS, counter),
        series('native', TARGET, timesS, counter),
      ];
    },
    periodS: [300, 668],
    questions: { 'rate(x[1m])': ['B'], 'histogram_count(rate(native[1m]))': ['B'] },
  },
};
