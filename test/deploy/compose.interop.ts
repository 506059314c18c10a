import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { test } from 'node:test';
import { parse } from 'yaml';
import { serveCli } from '../support/gateway.ts';
import { eventually } from '../support/net.ts';
import { startPrometheus } from '../support/prometheus.ts';
import { LOOPBACK } from './installed.ts';
import { render } from './tools.ts';

test("compose.yaml's services, run as processes, bring the target's series to the reader", async (t) => {
  const { services } = await render('compose', 'deploy/compose.yaml');
  assert.match(readFileSync(join(services.gateway.build.context, 'Dockerfile'), 'utf8'), /^FROM/);
  const target = createServer((_, response) =>
    response.setHeader('content-type', 'text/plain').end('node_load1 0.5\n'),
  ).listen(0, '127.0.0.1');
  await once(target, 'listening');
  t.after(() => target.close().closeAllConnections());

  const addresses = { 'target:9100': `127.0.0.1:${target.address().port}` };
  const onLoopback = (text: string) =>
    text.replace(/[a-z-]+:\d{4}/g, (name) => addresses[name] ?? assert.fail(`no service ${name}`));
  const prometheus = async (name: string) => {
    const { volumes, environment = {} } = services[name];
    const hostPath = (path: string) => volumes.find(({ target }) => target === path).source;
    const text = readFileSync(hostPath('/etc/prometheus/prometheus.yml'), 'utf8');
    // Prometheus 3 expands the environment in external labels; 2 needs a flag for it.
    const config = parse(onLoopback(text).replace(/\$\{(\w+)\}/g, (_, key) => environment[key]));
    config.rule_files = config.rule_files?.map(hostPath);
    const server = await startPrometheus(t, { config });
    addresses[`${name}:9090`] = new URL(server.url).host;
    return server;
  };

  const pair = await Promise.all(['prometheus-a', 'prometheus-b'].map(prometheus));
  const [, ...flags] = services.gateway.command.map(onLoopback);
  const gateway = await serveCli(t, [...flags, LOOPBACK]);
  addresses['gateway:9201'] = new URL(gateway.url).host;
  const reader = await prometheus('reader');

  const seriesOn = async (server, query = 'node_load1') => (await server.query(query)).data.result;
  for (const server of pair) await eventually('a scrape', async () => (await seriesOn(server))[0]);
  assert.deepEqual(
    (await seriesOn(reader)).map(({ metric }) => metric),
    [{ __name__: 'node_load1', cluster: 'demo', instance: addresses['target:9100'], job: 'node' }],
  );
  await eventually('the reader to scrape the gateway', async () => {
    const [set] = await seriesOn(reader, 'promweave_set_replicas_up{job="promweave"}');
    return set?.value[1] === '2';
  });
});
