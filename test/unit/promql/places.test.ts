import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { Places } from '../../../src/promql/places.ts';
import { mockClock } from '../../support/clock.ts';

/** Places on a machine with this many cores, and a way to ask for some. */
function setUp(t, count: number, cores: number) {
  const clock = mockClock(t);
  const places = new Places(count, 1, cores);
  const askOne = (client: string) => {
    const abort = new AbortController();
    const stops = [];
    const report = { queuedMs: 0, isQueued: false };
    const query = {
      report,
      place: undefined,
      end() {
        abort.abort();
        for (const stop of stops) stop();
      },
    };
    const whenStopped = (stop) => stops.push(stop);
    places.take({ caller: { client }, report, signal: abort.signal, whenStopped }).then(
      (place) => Object.assign(query, { place }),
      () => {},
    );
    t.after(query.end);
    return query;
  };
  const ask = (client: string, times = 1) => Array.from({ length: times }, () => askOne(client));
  /** Lets a query of the client work for this long. */
  const work = async (client: string, ms: number) => {
    const [query] = ask(client);
    await clock.advance(ms);
    query.end();
  };
  return { clock, ask, work };
}

/** A letter for each query: it runs or is queued. */
const states = (queries) => queries.map(({ report }) => (report.isQueued ? 'q' : 'r')).join('');

test('a client may take all the places, and another still gets its share at once', (t) => {
  const { ask } = setUp(t, 4, 64);
  const [first, second] = [ask('first', 6), ask('second', 3)];
  assert.deepEqual([states(first), states(second)], ['rrrrqq', 'rrq']);
  for (const query of first.splice(0, 2)) query.end();
  assert.deepEqual([states(first), states(second)], ['rrqq', 'rrq']);
  first.shift().end();
  assert.deepEqual([states(first), states(second)], ['rrq', 'rrq']);
});

test('a query that is canceled in the queue takes no place, and its time there is counted', async (t) => {
  const { ask, clock } = setUp(t, 1, 64);
  const [running, canceled, last] = ask('one', 3);
  await clock.advance(1000);
  canceled.end();
  assert.equal(states([last]), 'q');
  running.end();
  assert.equal(states([last]), 'r');
  assert.ok(canceled.report.queuedMs >= 1000 && running.report.queuedMs === 0);
});

test('a query gives up its place while it waits, and then comes before those that have not begun', async (t) => {
  const { ask, clock } = setUp(t, 1, 64);
  const queries = ask('one', 3);
  await clock.advance(1);
  const stopWaiting = queries[0].place.startWaiting();
  await clock.advance(500);
  assert.equal(states(queries.slice(1)), 'rq');
  stopWaiting();
  const resumed = queries[0].place.resume();
  assert.equal(states(queries), 'qrq');
  queries[1].end();
  await resumed;
  assert.equal(states([queries[2]]), 'q');
});

test('a heavy client leaves a core free while a light one is about, and no longer', async (t) => {
  const { ask, work, clock } = setUp(t, 20, 3);
  await work('heavy', 2500);
  await work('light', 1);
  const heavy = ask('heavy', 5);
  assert.equal(states(heavy), 'rrqqq');
  await clock.advance(3500);
  assert.equal(states(heavy), 'rrrqq', 'long queries let one more pass');
  await clock.advance(3500);
  assert.equal(states(heavy), 'rrrrq', 'and another, once that is long too');
  await clock.advance(10_000);
  assert.equal(states(ask('heavy', 5)), 'rrrrr');
});

test('waiting for a distant backend does not make a client heavy', async (t) => {
  const { ask, work, clock } = setUp(t, 20, 2);
  await work('light', 1);
  for (let i = 0; i < 5; i++) {
    const [query] = ask('distant');
    await nextTurn();
    const stopWaiting = query.place.startWaiting();
    await clock.advance(500);
    stopWaiting();
    query.end();
  }
  assert.equal(states(ask('distant', 5)), 'rrrrr');
});

test("a heavy client's queries for a hung site are out of the way within a second", async (t) => {
  const { ask, work, clock } = setUp(t, 20, 2);
  await work('heavy', 2500);
  await work('light', 1);
  const hung = new Set(ask('heavy', 24));
  const healthy = ask('heavy');
  const startedMs = performance.now();
  while (states(healthy) === 'q') {
    for (const query of hung) if (query.place && hung.delete(query)) query.place.startWaiting();
    await clock.advance(1);
  }
  assert.ok(performance.now() - startedMs < 1000);
});
