import assert from 'node:assert/strict';
import { test } from 'node:test';
import { findReplicas } from '../../../src/cli/coverage/coverage.ts';
import { drawStrip } from '../../../src/cli/terminal.ts';
import { judgeReplica, judgeSet } from '../../../src/read/coverage/verdict.ts';
import { floats, startPair } from '../../support/fake.ts';
import { runCli, startGateway } from '../../support/gateway.ts';

const replica = (url: string, label: string, more = {}) => ({
  url,
  labels: { replica: label },
  gaps: [],
  only: [],
  onlyMetrics: { count: 0, examples: [] },
  holdsEverything: true,
  ...more,
});

test('coverage draws strips, gives a verdict and answers a script', async (t) => {
  const labels = { __name__: 'up', instance: '\u009b2J' };
  const whole = floats(labels, 241, { value: () => 1 });
  const failing = floats(labels, 241, { value: (i) => Number(i < 160 || i >= 180) });
  const holed = { labels, samples: failing.samples.toSpliced(40, 40) };
  const [a, b] = await startPair(t, {}, { series: [holed] }, { series: [whole] });
  const { url } = await startGateway(t, [a, b], { routePrefix: '/weave' });
  const run = (address: string, ...flags: string[]) =>
    runCli(t, ['coverage', address, '--start=0', '--end=3600', ...flags]).exit;
  const [text, json, direct, refused] = await Promise.all([
    run(`${url}/?coverage=1h#coverage`, '--require=a'),
    run(url, `--require=127.0.0.1:${b.port}`, '--output=json'),
    run(a.url),
    run(url, '--match=node_load1'),
  ]);

  assert.deepEqual([text.code, json.code, direct.code], [1, 0, 1]);
  assert.match(text.stdout, /█+·+█+░+█+ {2}2 gaps\n.* █{60} {2}0 gaps\n/);
  assert.match(
    text.stdout,
    /from 1970-01-01T00:00:00Z to 1970-01-01T01:00:00Z\. Older and newer data/,
  );
  for (const words of [
    'Do not wipe replica b. It has 15m of data, for 1 target, that replica a lacks.',
    `Replica a at ${a.url} could be wiped`,
    '\\u009b2J',
  ])
    assert.ok(text.stdout.includes(words), words);
  assert.equal(JSON.parse(json.stdout).data[0].replicas[0].gaps.length, 2);
  assert.match(refused.stderr, /answered 400: invalid parameter "match\[\]": [^\\]*does\n$/);
  assert.match(direct.stderr, /not a promweave gateway/);

  await t.test('the time before the first scrape has no data', async () => {
    const { stdout } = await run(url, '--start=1969-12-31T23:00:00Z', '--match={instance!=""}');
    assert.match(stdout, / _{30}█{30} {2}0 gaps/);
    assert.match(stdout, /nothing lost of these targets in this range/);
  });

  await t.test('the page reads only on request, and survives a bad one', async () => {
    const before = a.reads.length;
    assert.doesNotMatch(await (await fetch(`${url}/`)).text(), /class="card timeline"/);
    assert.equal(a.reads.length, before);
    const response = await fetch(`${url}/?coverage=1y`);
    assert.equal(response.status, 200);
    assert.match(await response.text(), /up to 1w/);
  });

  await t.test('nothing is safe while a replica cannot be read', async () => {
    await a.stop();
    const { code, stdout } = await run(url, '--require=b');
    assert.equal(code, 1);
    assert.match(stdout, /\?{60} {2}unknown/);
    assert.doesNotMatch(stdout, /could be wiped/);
  });
});

test('nothing is safe while anything is in doubt', () => {
  const [a, b] = [replica('a', 'a'), replica('b', 'b')];
  for (const [name, more, warnings, isSafe] of [
    ['two whole replicas', {}, [], true],
    ['a partial answer', {}, ['a group is missing'], false],
    ['no targets', { targets: 0 }, [], false],
    ['hidden targets', { restricted: true }, [], false],
    ['names that were not compared', { metricsError: 'a: has no label API' }, [], false],
    ['an older gateway', { replicas: [a, { ...b, onlyMetrics: undefined }] }, [], false],
    ['no peer', { replicas: [a] }, [], false],
    ['an unread peer', { replicas: [a, { ...b, error: 'refused' }] }, [], false],
  ]) {
    const set = { start: 0, end: 60, targets: 1, replicas: [a, b], gaps: [], ...more };
    const findings = { range: { startMs: 0, endMs: 60_000 }, selectors: [], sets: [set], warnings };
    assert.equal(judgeReplica(a, set, findings).tone === 'good', isSafe, name);
    assert.equal(
      judgeSet(set, findings).some(({ tone }) => tone === 'good'),
      isSafe,
      name,
    );
  }
});

test('--require takes the names that people use, and refuses an unclear one', () => {
  const urls = ['http://p:9090', 'http://p:9091/x', 'mon/prom-0', 'https://prom-1.prom.svc'];
  const all = urls.map((url, i) => replica(url, 'ab'[i % 2]));
  const sets = [{ replicas: all.slice(0, 2) }, { replicas: all.slice(2) }];
  for (const [name, want] of [
    ['http://user:secret@p:9090/', [0]],
    ['p:9091', [1]],
    ['prom-0', [2]],
    ['prom-1', [3]],
    ['a', [0, 2]],
    ['replica=b', [1, 3]],
  ]) {
    const { found } = findReplicas(name, sets);
    assert.deepEqual(
      found.map((each) => all.indexOf(each.replica)),
      want,
      name,
    );
  }
  assert.throws(() => findReplicas('p', sets), /ambiguous.*\n.*p:9090.*\n.*p:9091[^\n]*$/);
  assert.throws(() => findReplicas('http://u:secret@q', sets), /=http:\/\/q names no.*prom-0/s);
});

test('a strip shows the shortest gap, at either end too', () => {
  const marks = [0, 5e8, 1e9].map((ms) => ({ startMs: ms, endMs: ms, char: '.' }));
  assert.match(drawStrip({ startMs: 0, endMs: 1e9 }, '#', marks), /^\.#{29}\.#{28}\.$/);
});
