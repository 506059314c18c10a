// A series that every replica alone shows at an instant, the gateway shows too. This needs no judge of
// the truth, so the replicas may have any mixture of troubles. SEEDS=2000 makes a long run.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { startFake } from '../../support/fake.ts';
import { startGateway } from '../../support/gateway.ts';
import { formatTimed, isStale, sampleOf } from '../../support/notation.ts';
import { anySeed, forAllAsync } from '../../support/property.ts';
import { type Random, seeded } from '../../support/random.ts';
import { readComplete, TYPES } from '../../support/stacks/exact.ts';

const SEEDS = Number(process.env.SEEDS ?? 40);
const LOOKBACK_MS = 300_000;
const END_MS = 1_000_000;
const A_DAY_MS = 86_400_000;

const someTime = (random: Random) => random.int(250_000, 750_000);

function somePeriods(random: Random) {
  const periods = Array.from({ length: random.pick([0, 0, 1, 1, 3]) }, () => {
    const startMs = someTime(random);
    return [startMs, startMs + random.pick([10_000, 20_000, 50_000, 150_000, 320_000, END_MS])];
  });
  return (timeMs: number) => periods.some(([fromMs, toMs]) => timeMs >= fromMs && timeMs < toMs);
}

/** One target, whose series come and go, and change their labels back and forth. */
function someTarget(random: Random) {
  const [isDown, hasMoved, hasGone, isAlerting] = [1, 2, 3, 4].map(() => somePeriods(random));
  const resetMs = random.pick([someTime(random), Infinity]);
  const exposedAt = (timeMs: number) => {
    const count = Math.round((timeMs < resetMs ? timeMs : timeMs - resetMs) / 100);
    return [
      ['info', { node: hasMoved(timeMs) ? 'a' : 'b' }, '1'],
      ['pod:info', { node: hasMoved(timeMs) ? 'b' : 'a', instance: undefined }, '1'],
      ['native', {}, `h${count}`],
      ['requests_total', { code: '200' }, `${count}`],
      ...(hasGone(timeMs) ? [] : [['requests_total', { code: '404' }, `${count >> 4}`]]),
      ...(hasMoved(timeMs) ? [['requests_total', { code: '500' }, '7']] : []),
    ];
  };
  return { isDown, isAlerting, exposedAt };
}

/** What a replica with troubles of its own stores of the target. */
function someReplica(random: Random, target) {
  const intervalMs = random.pick([15_000, 15_000, 15_000, 15_000, 5000, 60_000]);
  const [isAway, fails, drops, relabels] = [1, 2, 3, 4].map(() => somePeriods(random));
  const dropped = random.pick(['200', '404', '500', 'a', 'b']);
  const flakiness = random.pick([0, 0, 0, 0.1]);
  const stored = new Map();
  let exposed = new Set();
  let alertingMs = 0;
  for (let slotMs = random.int(0, intervalMs); slotMs < END_MS; slotMs += intervalMs) {
    const timeMs = slotMs + random.int(0, 2);
    if (isAway(timeMs)) {
      // After a restart, Prometheus marks nothing stale, and its alerts begin again.
      [exposed, alertingMs] = [new Set(), 0];
      continue;
    }
    const isUp = !target.isDown(timeMs) && !fails(timeMs) && !random.chance(flakiness);
    alertingMs = target.isAlerting(timeMs) ? alertingMs + intervalMs : 0;
    const alertstate = alertingMs > 60_000 ? 'firing' : 'pending';
    const found = [
      ['up', {}, isUp ? '1' : '0'],
      ...(alertingMs > 0 ? [['ALERTS', { alertname: 'Slow', alertstate }, '1']] : []),
      ...(isUp ? target.exposedAt(timeMs) : []),
    ]
      .filter(([, more]) => !drops(timeMs) || !Object.values(more).includes(dropped))
      .map(([name, more, word]) => {
        const env = relabels(timeMs) ? 'prod' : undefined;
        const key = JSON.stringify({ __name__: name, job: 'j', instance: 'i', env, ...more });
        if (!stored.has(key)) stored.set(key, { labels: JSON.parse(key), samples: [] });
        stored.get(key).samples.push(sampleOf(timeMs, word));
        return stored.get(key);
      });
    for (const { samples } of [...exposed].filter((each) => !found.includes(each)))
      samples.push(sampleOf(timeMs, samples[0].h ? 'hstale' : 'stale'));
    exposed = new Set(found);
  }
  return [...stored.values()];
}

function shows(samples, timeMs: number) {
  const last = samples.findLast(({ t }) => Number(t) <= timeMs);
  return last !== undefined && !isStale(last) && timeMs - Number(last.t) < LOOKBACK_MS;
}

const keyOf = ({ labels }) => JSON.stringify(Object.entries(labels).sort());
const byKey = (all) => new Map(all.map((series) => [keyOf(series), series.samples]));

/** Checks each second from `fromMs` to `toMs`, and says how many series every replica showed. */
function checkShown(stored, answer, fromMs: number, toMs: number) {
  const [merged, ...replicas] = [answer, ...stored].map(byKey);
  let shown = 0;
  for (const key of replicas[0].keys()) {
    const copies = replicas.map((each) => each.get(key) ?? []);
    const samples = merged.get(key) ?? [];
    for (let timeMs = fromMs; timeMs <= toMs; timeMs += 1000) {
      if (!copies.every((copy) => shows(copy, timeMs))) continue;
      shown++;
      if (shows(samples, timeMs)) continue;
      const near = (all) => formatTimed(all.filter(({ t }) => Math.abs(t - timeMs) < 400_000));
      const lines = [...copies, samples].map(near).join('\n');
      assert.fail(
        `${key} at ${timeMs} of ${fromMs}-${toMs}; the replicas, then the answer:\n${lines}`,
      );
    }
  }
  return shown;
}

test('a series that every replica shows, the gateway shows too', async (t) => {
  t.mock.timers.enable({ apis: ['Date'] });
  const fakes = await Promise.all(
    ['a', 'b', 'c'].map((replica) => startFake(t, { external: { replica } })),
  );
  const gateways = { 2: await startGateway(t, fakes.slice(0, 2)), 3: await startGateway(t, fakes) };
  let shown = 0;
  await forAllAsync(anySeed, SEEDS, async (seed) => {
    const random = seeded(seed);
    const target = someTarget(random);
    const stored = Array.from({ length: random.pick([2, 2, 3]) }, () =>
      someReplica(random, target),
    );
    for (const [i, series] of stored.entries()) fakes[i].options.series = series;
    const [live, past, later] = [1, 2, 3].map(() => random.int(LOOKBACK_MS, END_MS));
    for (const [fromMs, toMs, nowMs] of [
      [live, live, live],
      [past, past, A_DAY_MS],
      [
        Math.min(past, later),
        Math.max(past, later),
        random.pick([Math.max(past, later), A_DAY_MS]),
      ],
      [LOOKBACK_MS, END_MS, A_DAY_MS],
    ]) {
      t.mock.timers.setTime(nowMs);
      const range = { startMs: fromMs - LOOKBACK_MS + 1, endMs: toMs };
      const hints = { ...range, func: random.pick(['', '', 'rate']) };
      const options = { ...range, hints, type: random.pick(TYPES) };
      shown += checkShown(
        stored,
        await readComplete(gateways[stored.length], options),
        fromMs,
        toMs,
      );
    }
  });
  assert.ok(shown > 1000 * SEEDS, `the replicas agreed only ${shown} times`);
});
