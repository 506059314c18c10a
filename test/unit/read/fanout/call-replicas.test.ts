import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setImmediate as settle } from 'node:timers/promises';
import { callReplicas } from '../../../../src/read/fanout/call-replicas.ts';
import { GroupDeadlines } from '../../../../src/read/fanout/deadline.ts';

/** Calls one set. A replica's name says what it does, and a leading `-` that it is ejected. */
function start(names: string) {
  const aborter = new AbortController();
  const faults = [];
  const read = {
    config: { timeouts: { read: 120_000, straggler: 5000 } },
    signal: aborter.signal,
    abort: (reason) => aborter.abort(reason),
    report: {
      deadlines: new GroupDeadlines(),
      backendEnded: (_backend, _bytes, error) => error && faults.push(error.fault),
      setMissed(_set, error) {
        throw error;
      },
    },
  };
  const replicas = names
    .split(' ')
    .map((name) => ({ backend: { name, health: { ejected: name.startsWith('-') } } }));
  const answers = callReplicas(read, [{ name: 'set', replicas }], {
    send: ({ backend: { name } }, signal) =>
      new Promise((resolve, reject) => {
        if (name.endsWith('hangs')) signal.addEventListener('abort', () => reject(signal.reason));
        else if (name.endsWith('fails')) reject(new Error('refused'));
        else resolve(name);
      }),
    isEmpty: (value) => value === 'empty',
  }).then((all) => all.map(({ value }) => value).join(' '));
  return { answers, faults, read };
}

for (const [name, replicas, want] of [
  ['every replica is called', 'a b', 'a b'],
  ['an ejected replica stays in reserve', 'a -b', 'a'],
  ['the reserve takes over', 'fails -b', '-b'],
  ['a set of ejected replicas is still called', '-a -b', '-a -b'],
]) {
  test(name, async () => assert.equal(await start(replicas).answers, want));
}

test('a set without an answer aborts the read, and names each cause', async () => {
  const { answers, read } = start('fails -fails');
  await assert.rejects(answers, /replica set set: fails: refused; -fails: refused$/);
  assert.ok(read.signal.aborted);
});

for (const [peer, graceMs] of [
  ['a', 5000],
  ['empty', 30_000],
]) {
  test(`after the answer "${peer}", a straggler has ${graceMs} ms`, async (t) => {
    t.mock.timers.enable({ apis: ['setTimeout'] });
    const { answers, faults } = start(`${peer} hangs`);
    await settle();
    t.mock.timers.tick(graceMs - 1);
    await settle();
    assert.deepEqual(faults, []);
    t.mock.timers.tick(1);
    assert.equal(await answers, peer);
    assert.deepEqual(faults, ['straggler']);
  });
}
