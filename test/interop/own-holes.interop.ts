import assert from 'node:assert/strict';
import { test } from 'node:test';
import { parse } from 'yaml';
import { remoteReadSnippets } from '../../src/http/snippet.ts';
import { startEndpoint } from '../support/endpoints.ts';
import { floats } from '../support/fake.ts';
import { put, tempFile } from '../support/fleets.ts';
import { startGateway } from '../support/gateway.ts';
import { eventually } from '../support/net.ts';
import { startPrometheus } from '../support/prometheus.ts';

test("a replica with the operator's labels reads through the gateway", async (t) => {
  const startMs = Date.now() - 20 * 60_000;
  const external = (pod: string, more = {}) => ({
    prometheus: 'monitoring/k8s',
    prometheus_replica: `prometheus-k8s-${pod}`,
    ...more,
  });
  const servers = await Promise.all(
    ['0', '1', 'shard-1-0'].map((pod) => startPrometheus(t, { external: external(pod) })),
  );
  const [a, b, shard] = servers;
  const up = (instance: string) =>
    floats({ __name__: 'up', job: 'j', instance }, 80, { startMs, value: () => 1 });
  await a.write([{ ...up('x'), samples: up('x').samples.filter((_, i) => i < 20 || i >= 60) }]);
  await b.write([up('x')]);
  await shard.write([up('y')]);
  const inHoleMs = startMs + 55 * 15_000;

  const listing = (list) => () => [200, [{ targets: list.map(({ url }) => new URL(url).host) }]];
  const sd = await startEndpoint(t, listing([a, b]));
  const { url } = await startGateway(t, {
    groups: [{ http_sd: sd.url }],
    discovery: { refresh_interval: '200ms' },
  });
  const [forReader, forReplica] = remoteReadSnippets(url).map(({ yaml }) => parse(yaml));
  const gives = (server, expression: string, wanted: string, atMs?: number) =>
    eventually(`${expression} to be ${wanted}`, async () => {
      const { data, warnings } = await server.query(expression, atMs);
      return !warnings && data.result[0].value[1] === wanted;
    });
  const warns = (pattern: RegExp, wanted = true) =>
    eventually(`${pattern}`, async () => pattern.test(await (await fetch(url)).text()) === wanted);

  await t.test("a separate reader's block doubles its series, with a warning", async () => {
    await a.reload(forReader);
    await gives(a, 'sum(up)', '2');
    await warns(/seems to read through this gateway with filter_external_labels: false/);
  });

  await t.test("a replica's block fills its holes, in queries and rules", async () => {
    const rules = [
      { record: 'now', expr: 'sum(up)' },
      { record: 'hole', expr: `sum(up @ ${inHoleMs / 1000})` },
    ];
    const file = put(tempFile(t, ''), { groups: [{ name: 'g', interval: '200ms', rules }] });
    await a.reload({ ...forReplica, rule_files: [file] });
    await gives(a, 'sum(up)', '1');
    await gives(a, 'sum(up)', '1', inHoleMs);
    await gives(a, 'sum(now)', '1');
    await gives(a, 'sum(hole)', '1');
    await warns(/seems to read through/, false);
  });

  await t.test('shards need their shard among their external labels', async () => {
    sd.answer = listing(servers);
    await shard.reload(forReplica);
    await gives(shard, 'sum(up{instance="y"})', '2');
    await warns(/which adds \{prometheus_shard=/);
    for (const [i, pod] of ['0', '1', 'shard-1-0'].entries()) {
      const external_labels = external(pod, { prometheus_shard: i < 2 ? '0' : '1' });
      await servers[i].reload({ ...forReplica, global: { external_labels } });
    }
    for (const server of servers) await gives(server, 'sum(up)', '1', inHoleMs);
    await warns(/seems to read through/, false);
  });

  await t.test('token and discovery requests are those of Prometheus', async () => {
    const ask = async (start) => {
      const login = await startEndpoint(t, ({ headers }) =>
        headers.authorization ? [401, {}] : [200, { access_token: 'abc', token_type: 'bearer' }],
      );
      const list = await startEndpoint(t, () => [200, []]);
      await start({
        url: `${list.url}/sd?a=b`,
        refresh_interval: '90s',
        oauth2: {
          client_id: 'm e',
          client_secret: 'a~b*c+d:é/',
          token_url: `${login.url}/token?x=y`,
          scopes: ['read', 'a:b'],
          endpoint_params: { audience: 'https://p' },
        },
      });
      await eventually('a look-up', () => list.requests.length > 0);
      return [...login.requests.slice(0, 2), list.requests[0]].map(({ headers, ...request }) => ({
        ...request,
        body: [...new URLSearchParams(request.body)],
        headers: [
          'authorization',
          'content-type',
          'accept',
          'x-prometheus-refresh-interval-seconds',
        ].map((name) => headers[name]),
      }));
    };
    assert.deepEqual(
      await ask((http_sd) => startGateway(t, { groups: [{ http_sd }] })),
      await ask((each) =>
        b.reload({ scrape_configs: [{ job_name: 'j', http_sd_configs: [each] }] }),
      ),
    );
  });
});
