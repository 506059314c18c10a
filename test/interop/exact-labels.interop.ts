import assert from 'node:assert/strict';
import { test } from 'node:test';
import { startGateway } from '../support/gateway.ts';
import { freePort } from '../support/net.ts';
import { format, parse } from '../support/notation.ts';
import { startPrometheus, startReader } from '../support/prometheus.ts';
import { labelsOf, m, readComplete, TYPES } from '../support/stacks/exact.ts';

async function rangeOn(server, selector: string) {
  const { data, warnings } = await server.query(`${selector}[10m]`, 300_000);
  assert.equal(warnings, undefined);
  return data.result.map(({ metric, values }) => [metric, values.map(([, v]) => v).join(' ')]);
}

test('replicas that read through the gateway that reads them', async (t) => {
  const port = await freePort();
  const [a, b] = await Promise.all(
    ['a', 'b'].map((replica) =>
      startReader(t, [`http://127.0.0.1:${port}`], { external: { replica, cluster: 'eu' } }),
    ),
  );
  const both = (samples) => [m(samples), m(samples, { i: '1' })];
  await a.write(both(parse('1 2 _ _ 5 6 7 8')));
  await b.write(both(parse('11 12 13 14 15 _ 17 18', 5)));
  const gateway = await startGateway(t, [a, b], { port });

  for (const [server, want] of [
    [a, '1 2 13 14 5 6 7 8'],
    [b, '11 12 13 14 15 6 17 18'],
  ]) {
    assert.deepEqual(await rangeOn(server, 'm'), [
      [{ __name__: 'm' }, want],
      [{ __name__: 'm', i: '1' }, want],
    ]);
  }
  assert.equal(await gateway.metric('backend_requests_total'), 4, 'no loop');
  assert.equal(await gateway.metric('backend_errors_total'), 0);
});

test('a pair that stores labels of its external names', async (t) => {
  const [a, b] = await Promise.all(
    ['a', 'b'].map((replica) => startPrometheus(t, { external: { cluster: 'eu', replica } })),
  );
  const sets = [{}, { a: '1' }, { cluster: 'db' }, { cluster: 'eu' }, { replica: 'db-0' }];
  await a.write(sets.map((labels) => m('1 _ 3 4', labels)));
  await b.write(sets.map((labels) => m('1 2 _ 4', labels)));
  const lower = await startGateway(t, [a, b]);
  const upper = await startGateway(t, [lower]);

  for (const [name, gateway] of Object.entries({ 'one gateway': lower, 'two tiers': upper })) {
    await t.test(`through ${name}`, async () => {
      const eu = ['cluster=eu', 'cluster=eu,replica=db-0'];
      for (const [selector, want] of [
        ['m', ['a=1,cluster=eu', 'cluster=db', ...eu]],
        ['m{cluster="eu"}', ['a=1,cluster=eu', ...eu]],
        ['m{cluster!="eu"}', ['cluster=db']],
        ['{cluster=~"d."}', ['cluster=db']],
        ['m{cluster=""}', []],
        ['m{replica="db-0"}', [eu[1]]],
      ]) {
        for (const type of TYPES) {
          const series = await readComplete(gateway, { selector, type });
          assert.deepEqual(labelsOf(series), want, selector);
          for (const { samples } of series) assert.equal(format(samples), '1 2 3 4');
        }
      }
      const apart = await readComplete(gateway, { selector: 'm{a="1"}', search: '?dedup=false' });
      assert.deepEqual(labelsOf(apart), ['a=1,cluster=eu,replica=a', 'a=1,cluster=eu,replica=b']);
    });
  }

  await t.test('a Prometheus reads through both tiers', async () => {
    assert.deepEqual(await rangeOn(await startReader(t, [upper.url]), 'm{cluster="db"}'), [
      [{ __name__: 'm', cluster: 'db' }, '1 2 3 4'],
    ]);
  });
});
