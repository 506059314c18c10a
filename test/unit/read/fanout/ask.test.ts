import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setImmediate as settle } from 'node:timers/promises';
import { GroupDeadlines } from '../../../../src/read/fanout/straggler.ts';
import { replica } from '../../../../src/read/replica.ts';
import { replicaSets } from '../../../../src/read/replica-sets.ts';

/** Asks one set. A replica's name says what it does, and a leading `-` that it is ejected. */
function start(names: string) {
  const faults = [];
  const request = {
    config: { timeouts: { read: 120_000, straggler: 5000 } },
    caller: {},
    signal: new AbortController().signal,
    whenStopped: () => () => {},
    deadlines: new GroupDeadlines(),
    stragglers: new Set(),
    report: { backends: [], leftOut: new Map(), sets: new Set() },
  };
  const replicas = names.split(' ').map((name) => ({
    backend: {
      name,
      health: { ejected: name.startsWith('-') },
      readFailed: ({ fault }) => faults.push(fault),
    },
  }));
  const answers = replicaSets(replica)
    .ask({ sets: [{ name: 'set', replicas }] }, request, {
      send: ({ backend: { name } }, signal) =>
        new Promise((resolve, reject) => {
          if (name.endsWith('hangs')) signal.addEventListener('abort', () => reject(signal.reason));
          else if (name.endsWith('fails')) reject(new Error('refused'));
          else resolve(name);
        }),
      isEmpty: (value) => value === 'empty',
    })
    .then((all) => all.map(({ value }) => value).join(' '));
  return { answers, faults };
}

for (const [name, replicas, want] of [
  ['every replica is called', 'a b', 'a b'],
  ['an ejected replica stays in reserve', 'a -b', 'a'],
  ['the reserve takes over', 'fails -b', '-b'],
  ['a set of ejected replicas is still called', '-a -b', '-a -b'],
]) {
  test(name, async () => assert.equal(await start(replicas).answers, want));
}

test('a set without an answer fails the request, and names each cause', () =>
  assert.rejects(
    start('fails -fails').answers,
    /replica set set: fails: refused; -fails: refused$/,
  ));

for (const [peer, graceMs] of [
  ['a', 5000],
  ['empty', 30_000],
]) {
  test(`after the answer "${peer}", a straggler has ${graceMs} ms`, async (t) => {
    let nowMs = 0;
    t.mock.method(performance, 'now', () => nowMs);
    t.mock.timers.enable({ apis: ['setTimeout'] });
    const pass = async (ms: number) => {
      nowMs += ms;
      t.mock.timers.tick(ms);
      for (let i = 0; i < 5; i++) await settle();
    };
    const { answers, faults } = start(`${peer} hangs`);
    await pass(0);
    await pass(graceMs - 1);
    assert.deepEqual(faults, []);
    await pass(1);
    assert.equal(await answers, peer);
    assert.deepEqual(faults, ['straggler']);
  });
}
