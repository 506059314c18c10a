import assert from 'node:assert/strict';
import { test } from 'node:test';
import { read } from '../../support/client.ts';
import { manySeries, startFake, startPair } from '../../support/fake.ts';
import { group, startGateway } from '../../support/gateway.ts';
import { format } from '../../support/notation.ts';
import { labelsOf, m, readComplete, startStack, TYPES } from '../../support/stacks/exact.ts';

const stored = (...sets) => sets.map((labels) => m('1 2', labels));
const shown = async (gateway, options = {}) => labelsOf(await readComplete(gateway, options));
const valuesOf = async (gateway, options = {}) =>
  (await readComplete(gateway, options)).map(({ samples }) => format(samples));

async function startRegions(t, names: string[]) {
  const pairs = await Promise.all(
    names.map((dc) => startPair(t, { external: { dc }, series: manySeries(3) })),
  );
  const groups = pairs.map((pair, i) => group(`g${i}`, pair));
  return { ...(await startGateway(t, { groups })), fakes: pairs.flat() };
}

// biome-ignore format: a table
for (const [name, external, series, want] of [
  ['a label set that a stream holds twice', { zone: 'b' }, [{ zone: 'b' }, { zone: 'c' }, {}], ['zone=b', 'zone=c']],
  ['an order that external labels disturb', { ext: 'x' }, [{}, { a: '1' }], ['a=1,ext=x', 'ext=x']],
  ['a stored label of a replica name', {}, [{ replica: 'db-0' }, {}], ['', 'replica=db-0']],
  ['names beyond the BMP', { '｡': 'x' }, [{ '😀': '1' }, { '｢': '1' }], ['｡=x,｢=1', '｡=x,😀=1']],
]) {
  test(name, async (t) => {
    for (const noLabelApi of [false, true]) {
      const gateway = await startStack(t, { external, series: stored(...series), noLabelApi });
      for (const type of TYPES) assert.deepEqual(await shown(gateway, { type }), want);
    }
  });
}

test('matchers of every type decide on external labels', async (t) => {
  const gateway = await startRegions(t, ['eu', 'us']);
  for (const [matcher, want] of [
    ['dc!="eu"', 'us us us'],
    ['dc=~"e.*"', 'eu eu eu'],
    ['dc!~"(?i)EU|u"', 'us us us'],
    ['dc="us"', 'us us us'],
    ['dc=""', ''],
  ]) {
    const series = await readComplete(gateway, { selector: `{${matcher}}` });
    assert.equal(series.map(({ labels }) => labels.dc).join(' '), want, matcher);
  }
});

test('sets that cannot match are not asked', async (t) => {
  const gateway = await startRegions(
    t,
    Array.from({ length: 10 }, (_, i) => String(i + 1)),
  );
  assert.equal((await readComplete(gateway, { selector: 'm{dc="3"}' })).length, 3);
  assert.equal(gateway.fakes.flatMap(({ reads }) => reads).length, 2);
});

test('min_time and max_time clamp the query and its hints, or spare the group', async (t) => {
  const fake = await startFake(t, { series: [m('1 2 3 4 5 6')], untrimmed: true });
  const bounds = { min_time: '1970-01-01T00:00:15Z', max_time: '1970-01-01T00:00:45Z' };
  const gateway = await startGateway(t, { groups: [group('g', [fake], bounds)] });
  assert.deepEqual(await valuesOf(gateway, { hints: { startMs: 1, endMs: 99_000 } }), ['2 3 4']);
  assert.deepEqual(await valuesOf(gateway, { startMs: 45_001 }), []);
  assert.deepEqual(
    fake.reads.map(({ startMs, endMs, hints }) => [startMs, endMs, hints.startMs, hints.endMs]),
    [['15000', '45000', '15000', '45000']],
  );
});

test('a replica matcher picks the leader, and dedup=false shows both', async (t) => {
  const gateway = await startStack(t, { series: [m('1 _ 3 4')] }, { series: [m('9 8 _ 6')] });
  assert.deepEqual(await valuesOf(gateway, { selector: 'm{replica="a"}' }), ['1 8 3 4']);
  assert.deepEqual(await valuesOf(gateway, { selector: 'm{replica="b"}' }), ['9 8 3 6']);
  assert.deepEqual(await valuesOf(gateway, { selector: 'm{replica="c"}' }), []);
  const search = '?dedup=false';
  assert.deepEqual(await shown(gateway, { search }), ['replica=a', 'replica=b']);
  assert.deepEqual(await valuesOf(gateway, { search }), ['1 3 4', '9 8 6']);
  assert.deepEqual(await valuesOf(gateway, { search, selector: 'm{replica="b"}' }), ['9 8 6']);
});

test('a replica that reads gets the order that it has once its labels are stripped', async (t) => {
  const gateway = await startStack(t, { external: { z: 'x' }, series: stored({}, { a: '1' }) });
  assert.deepEqual(await shown(gateway, { selector: 'm{replica="a",z="x"}' }), ['z=x', 'a=1,z=x']);
});

test('one backend may store both replicas, under several labels', async (t) => {
  const series = [
    m('1 _ 3', { ha: 'a', pod: '0', z: '1' }),
    m('9 8 7', { ha: 'b', pod: '1', z: '1' }),
  ];
  const fake = await startFake(t, { series, noConfigRoute: true, noLabelApi: true });
  const dedup = { replica_labels: ['ha', 'pod'] };
  const gateway = await startGateway(t, { groups: [group('g', [fake])], dedup });
  assert.deepEqual(await shown(gateway), ['z=1']);
  assert.deepEqual(await valuesOf(gateway), ['9 8 7']);
});

test('ignore_matchers drops only the equality matchers that it names', async (t) => {
  const both = { series: manySeries(2) };
  const gateway = await startStack(t, both, both, { ignore_matchers: { monitor: 'glob.*' } });
  const count = async (selector: string) => (await readComplete(gateway, { selector })).length;
  assert.equal(await count('m{monitor="global"}'), 2);
  assert.equal(await count('m{monitor="local"}'), 0);
  assert.equal(await count('m{monitor=~"global"}'), 0);
});

test("an empty answer's log line names the matcher that no backend knows", async (t) => {
  const gateway = await startStack(t, { series: manySeries(2) });
  assert.deepEqual(await shown(gateway, { selector: 'm{monitor="global"}' }), []);
  assert.match(JSON.stringify(gateway.logs), /label for the matcher monitor=.*ignore_matchers/);
});

test('a pattern that is not RE2 is a 400', async (t) => {
  const { url } = await startRegions(t, ['eu']);
  const { status, text } = await read(url, { selector: 'm{dc=~"(?=e)eu"}' });
  assert.equal(status, 400);
  assert.match(text, /dc/);
});

test('a gateway tells the external labels that its sets share, and its version', async (t) => {
  const external = { on: 'yes', ünï: '1: 2' };
  const fakes = await Promise.all(
    ['eu', 'us'].map((dc) => startFake(t, { external: { ...external, dc, replica: 'a' } })),
  );
  const lower = await startGateway(t, fakes);
  const upper = await startGateway(t, [lower]);
  await readComplete(upper);
  const [{ identity }] = upper.instance.gateway.fleet.backends;
  assert.deepEqual(Object.fromEntries(identity.external), external);
  assert.match(identity.version, /^\d+\.\d+/);
});
