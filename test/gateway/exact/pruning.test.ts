import assert from 'node:assert/strict';
import { test } from 'node:test';
import { read } from '../../support/client.ts';
import { startFake } from '../../support/fake.ts';
import { group, startGateway } from '../../support/gateway.ts';
import { format } from '../../support/notation.ts';
import { labelsOf, m, readComplete } from '../../support/stacks/exact.ts';

for (const [label, dedup] of [
  ['__replica__', {}],
  ['pod', { replica_labels: ['pod'] }],
] as const) {
  test(`operator shards are sets of their own under the replica label ${label}`, async (t) => {
    const shards = await Promise.all([
      startFake(t, { external: { [label]: 'prometheus-k8s-0' }, series: [m('10')] }),
      startFake(t, { external: { [label]: 'prometheus-k8s-shard-1-0' }, series: [m('32')] }),
    ]);
    const gateway = await startGateway(t, { groups: [group('k8s', shards)], dedup });
    const series = await readComplete(gateway);
    assert.deepEqual(labelsOf(series), ['', 'prometheus_shard=1']);
    assert.deepEqual(
      series.map(({ samples }) => format(samples)),
      ['10', '32'],
    );
    await shards[1].stop();
    assert.equal((await read(gateway.url)).complete, false);
  });
}

for (const [name, options, settings] of [
  ['with discover_labels: false', {}, { discover_labels: false }],
  ['without a label API', { noLabelApi: true }, {}],
  ['that has only just been listed', {}, {}],
] as const) {
  test(`a backend ${name} is asked for a value that it may store`, async (t) => {
    const fake = await startFake(t, { series: [m('1'), m('2', { source: 'kafka' })], ...options });
    const groups = [group('g', [fake], { labels: { source: 'mimir' }, ...settings })];
    for (const [selector, want] of [
      ['m{source="kafka"}', ['source=kafka']],
      ['m{source!="mimir"}', ['source=kafka']],
      ['m{source="mimir"}', ['source=mimir']],
      ['m{source="other"}', []],
    ] as const) {
      const gateway = await startGateway(t, { groups });
      assert.deepEqual(labelsOf(await readComplete(gateway, { selector })), want, selector);
    }
  });
}

test('unknown stored values cost one narrow request, whichever value a read names', async (t) => {
  const fake = await startFake(t, { series: [m('1')] });
  const settings = { labels: { source: 'mimir' }, discover_labels: false };
  const gateway = await startGateway(t, { groups: [group('g', [fake], settings)] });
  await readComplete(gateway, { selector: 'm{source="mimir"}' });
  await readComplete(gateway, { selector: 'm{source="other"}' });
  assert.deepEqual(
    fake.reads.map(({ matchers }) => matchers.map(({ name, op, value }) => name + op + value)),
    [['__name__=m'], ['__name__=m', 'source=other', 'source!=']],
  );
});
