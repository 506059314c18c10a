import assert from 'node:assert/strict';
import { existsSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { Agent } from 'undici';
import { api } from '../support/api.ts';
import { makeAuthority } from '../support/certificates.ts';
import { floats, startFake } from '../support/fake.ts';
import { group } from '../support/gateway.ts';
import { eventually, tempFolder } from '../support/net.ts';
import { histogramSample } from '../support/notation.ts';
import { startPrometheus } from '../support/prometheus.ts';
import { compareLabelSets } from '../support/protocol.ts';
import { serveWithReader } from '../support/reader.ts';
import { floatSample } from '../support/samples.ts';
import { killWorker, workersOf } from '../support/workers.ts';

const START_S = 1_000_000;
const TIME = String(START_S + 600);
const minutes = (count, sampleAt) =>
  Array.from({ length: count }, (_, i) => sampleAt(1000 * (START_S + 60 * i), i));
const counter = (job, count) => ({
  labels: { __name__: 'requests_total', job },
  samples: minutes(count, (timeMs, i) => floatSample(timeMs, i * i)),
});

const childrenOf = (pid) =>
  readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').split(' ').filter(Boolean).map(Number);
const commandOf = (pid) =>
  existsSync(`/proc/${pid}`) ? readFileSync(`/proc/${pid}/cmdline`, 'utf8') : '';

function processesOf({ child }) {
  const keeper = childrenOf(child.pid).find((pid) => commandOf(pid).includes('keeper.js'));
  return { keeper, reader: childrenOf(keeper)[0] };
}

test('PromQL is answered as by one Prometheus with all the data, or fails', async (t) => {
  const [reference, a, b] = await Promise.all(
    [{}, { replica: 'a' }, { replica: 'b' }].map((external) => startPrometheus(t, { external })),
  );
  const sizes = { labels: { __name__: 'sizes' }, samples: minutes(20, histogramSample) };
  const series = [counter('api', 1500), counter('web', 20), sizes];
  await Promise.all([reference.write(series), b.write(series), a.write([counter('api', 5)])]);
  const extra = await startFake(t, { external: { site: 'extra' } });
  const config = {
    groups: [group('main', [a, b]), group('extra', [extra], { optional: true })],
  };
  const { url, file } = await serveWithReader(t, config, [
    '--workers=2',
    '--web.route-prefix=/weave',
    '--web.enable-lifecycle',
  ]);
  const ask = (query, init = {}) => api(url, 'query', { query, time: TIME }, init);

  await t.test('modifiers, subqueries, lookback and long ranges', async () => {
    const range = { start: String(START_S), end: String(START_S + 100_000), step: '97' };
    for (const query of [
      'requests_total',
      'rate(requests_total[5m])',
      'requests_total offset -3m',
      `requests_total @ ${START_S + 90} - requests_total @ end()`,
      'max_over_time(rate(requests_total[3m])[20m:])',
      'count_over_time(requests_total[30d] offset 1m)',
      'histogram_quantile(2, requests_total)',
      'absent(none{job="x"}) or absent_over_time(none[5m])',
      'sum without (a) (requests_total) > bool on (job) group_left max(requests_total) by (job)',
      'requests_total # comment {\n * {__name__="requests_total", job!="}"} unless sum',
      'requests_total + rate(requests_total)',
      'sum(',
      '{}',
      '{job=~".*"}',
    ]) {
      for (const route of ['query', 'query_range']) {
        const [ours, theirs] = await Promise.all(
          [url, reference.url].map((each) =>
            api(each, route, { query, time: TIME, ...range }, { method: 'POST' }),
          ),
        );
        for (const answer of [ours, theirs]) {
          answer.data?.result.sort((x, y) => compareLabelSets(x.metric, y.metric));
          answer.warnings?.sort();
        }
        assert.deepEqual(ours, theirs, query);
      }
    }
    assert.equal((await api(url, 'format_query', { query: 'a+b' })).data, 'a + b');
    const parsed = await api(url, 'parse_query', { query: 'a' });
    if (/version 2\./.test(reference.version)) assert.match(parsed.error, /needs Prometheus 3/);
    else assert.equal(parsed.data.name, 'a');
  });

  await t.test('native histograms come through, or a warning says that they cannot', async () => {
    const ours = await ask('sizes');
    if (/version 2\.4[23]\./.test(reference.version))
      assert.deepEqual([ours.data.result, /2\.44/.test(ours.warnings)], [[], true]);
    else assert.deepEqual(ours, await api(reference.url, 'query', { query: 'sizes', time: TIME }));
  });

  await t.test('a lost optional group is a warning on the queries that needed it', async () => {
    await extra.stop();
    const answers = await Promise.all(
      Array.from({ length: 12 }, (_, i) => ask(`requests_total{site=~"${i % 2 ? '' : '.*'}"}`)),
    );
    answers.forEach(({ code, data, warnings }, i) => {
      assert.deepEqual([code, data.result.length], [200, 2]);
      assert.match(String(warnings), i % 2 ? /^undefined$/ : /optional group extra is missing/);
    });
  });

  await t.test('a limit is a 422, from the reload on', async () => {
    writeFileSync(file, JSON.stringify({ ...config, limits: { series: 1 } }));
    assert.equal((await fetch(`${url}/-/reload`, { method: 'POST' })).status, 200);
    const { code, error } = await ask('requests_total');
    assert.deepEqual([code, /limits\.series/.test(error)], [422, true]);
  });

  await t.test('a lost required set is an error, even where PromQL could go on', async () => {
    await Promise.all([a.stop(), b.stop()]);
    for (const query of ['requests_total', 'absent(requests_total) or vector(1)']) {
      const { code, status, error } = await ask(query);
      assert.deepEqual([code, status], [503, 'error']);
      assert.match(error, /main/);
    }
  });
});

test('the reader gives nobody more than their own access', async (t) => {
  const series = ['a', 'b'].map((team) =>
    floats({ __name__: 'up', team }, 1, { startMs: 1000 * Number(TIME) }),
  );
  const backend = await startFake(t, { series });
  const authority = makeAuthority(t);
  const webFile = join(tempFolder(t), 'web.yml');
  const tls_server_config = {
    ...authority.issue('gateway').files,
    client_ca_file: authority.ca_file,
    client_auth_type: 'RequireAndVerifyClientCert',
  };
  writeFileSync(webFile, JSON.stringify({ tls_server_config }));
  const dispatcher = new Agent({ connect: { ca: authority.ca, ...authority.issue('user').pem } });
  t.after(() => dispatcher.destroy());
  const clients = [
    { name: 'all', bearer_token: 'all' },
    { name: 'a', bearer_token: 'a', matchers: ['{team="a"}'] },
    { name: 'b', bearer_token: 'b', matchers: ['{team="b"}'] },
  ];
  const gateway = await serveWithReader(
    t,
    { groups: [group('main', [backend])], clients },
    [`--web.config.file=${webFile}`],
    { dispatcher },
  );
  const ask = (token) =>
    api(
      gateway.url,
      'query',
      { query: 'up', time: TIME },
      { dispatcher, headers: { authorization: `Bearer ${token}` } },
    );
  const tokens = ['a', 'b', 'all', 'b', 'a', 'all'];
  assert.deepEqual(
    (await Promise.all(tokens.map(ask))).map(({ data }) =>
      data.result.map(({ metric }) => metric.team).join(''),
    ),
    ['a', 'b', 'ab', 'b', 'a', 'ab'],
  );
  assert.equal((await ask('wrong')).code, 401);

  const [folder] = gateway.folders();
  assert.equal(statSync(folder).mode & 0o777, 0o700);
  const [{ address }] = gateway.readers();
  assert.equal((await fetch(`http://${address}/api/v1/query?query=up`)).status, 401);
  const [{ url }] = JSON.parse(readFileSync(join(folder, 'prometheus.yml'), 'utf8')).remote_read;
  assert.equal((await fetch(url, { method: 'POST' })).status, 403);

  await backend.stop();
  const { code, error } = await ask('a');
  assert.deepEqual([code, error.includes(backend.url)], [503, false]);
});

test('the reader is restarted, serves new workers, and ends with a killed gateway', async (t) => {
  const config = { groups: [group('main', [await startFake(t)])] };
  const gateway = await serveWithReader(t, config, ['--workers=2']);
  for (const [i, victim] of ['reader', 'keeper'].entries()) {
    const before = processesOf(gateway);
    process.kill(before[victim], 'SIGKILL');
    await eventually('a new reader', () => gateway.readers().length === i + 2);
    assert.deepEqual([commandOf(before.reader), gateway.folders().length], ['', 1]);
  }
  for (const pid of workersOf(gateway)) await killWorker(gateway, pid);
  await eventually('the new workers', gateway.isReady);
  assert.equal((await api(gateway.url, 'query', { query: 'up' })).code, 200);

  const { keeper, reader } = processesOf(gateway);
  gateway.child.kill('SIGKILL');
  await eventually('both to end', () => commandOf(keeper) + commandOf(reader) === '');
  assert.deepEqual(gateway.folders(), []);
});

test('a running query finishes while the gateway shuts down', async (t) => {
  let release: (() => void) | undefined;
  const backend = await startFake(t, {
    intercept(request, response) {
      if (release || !request.url.endsWith('/read')) return false;
      // The gateway follows a redirect, and the second request is served.
      release = () => response.writeHead(307, { location: request.url }).end();
      return true;
    },
  });
  const gateway = await serveWithReader(t, { groups: [group('main', [backend])] });
  const { reader } = processesOf(gateway);
  const running = api(gateway.url, 'query', { query: 'absent(up)' });
  await eventually('the read', () => release);
  gateway.child.kill('SIGINT');
  await eventually('the shutdown', () => gateway.output.stderr.includes('shutting down'));
  release();
  assert.equal((await running).data.result.length, 1);
  assert.deepEqual([(await gateway.exit).code, commandOf(reader), gateway.folders()], [0, '', []]);
});
