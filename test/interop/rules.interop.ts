// Two gateways evaluate the same rules over two pairs that really scrape, and tell a real Alertmanager.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { stringify } from 'yaml';
import { startAlertmanager } from '../support/alertmanager.ts';
import { api } from '../support/api.ts';
import { startEndpoint } from '../support/endpoints.ts';
import { floats, startFake } from '../support/fake.ts';
import { group, runCli, serveCli, startGateway } from '../support/gateway.ts';
import { eventually, freePort, tempFolder } from '../support/net.ts';
import { PROMETHEUS, startPrometheus } from '../support/prometheus.ts';
import { requireTool } from '../support/require-tool.ts';
import { floatSample } from '../support/samples.ts';

const isVersion2 = /version 2\./.test(requireTool(PROMETHEUS, 'prometheus'));
const BINARY = `--query.prometheus=${PROMETHEUS}`;
const OWN_ALERT = 'PromweaveRuleGroupFailing';

const RULES = [
  { name: 'sums', rules: [{ record: 'all:heat:sum', expr: 'sum(heat)' }] },
  {
    name: 'sites',
    rules: [
      { alert: 'Hot', expr: 'heat > 0', for: '2s' },
      { alert: 'NoEu', expr: 'absent(heat{site="eu"})' },
      { alert: 'NoUs', expr: 'absent(heat{site="us"})' },
    ],
  },
  {
    name: 'later',
    rules: [
      { alert: 'HotInAll', expr: 'all:heat:sum == 2' },
      { alert: 'WrongSum', expr: 'sum(all:heat:sum) != 2' },
      { alert: 'NoSum', expr: 'absent(all:heat:sum)' },
    ],
  },
];

/** A folder with a config and its rules. */
function configure(t, config: object, groups: object[] = RULES) {
  const folder = tempFolder(t);
  mkdirSync(join(folder, 'rules'));
  const [file, ruleFile] = [join(folder, 'promweave.yml'), join(folder, 'rules/a.yml')];
  const rules = { files: ['rules/*.yml'], evaluation_interval: '500ms', ...config.rules };
  writeFileSync(file, stringify({ ...config, rules }));
  writeFileSync(ruleFile, stringify({ groups }));
  return { file, ruleFile, flag: `--config.file=${file}` };
}

async function start(t, flags: string[]) {
  const gateway = await serveCli(t, [BINARY, ...flags]);
  const stop = (signal = 'SIGTERM') => gateway.child.kill(signal) && gateway.exit;
  t.after(() => stop('SIGINT'));
  return { ...gateway, stop };
}

async function serve(t, flags: string[]) {
  const gateway = await start(t, flags);
  await eventually('readiness', async () => (await fetch(`${gateway.url}/-/ready`)).ok, 60_000);
  return gateway;
}

async function startExporter(t) {
  const server = createServer((_, outgoing) =>
    outgoing.writeHead(200, { 'content-type': 'text/plain; version=0.0.4' }).end('heat 1\n'),
  ).listen(0, '127.0.0.1');
  await once(server, 'listening');
  t.after(() => server.close().closeAllConnections());
  return `127.0.0.1:${server.address().port}`;
}

const rulesOf = async (url: string, init = {}) =>
  (await api(url, 'rules', { partial_response: 'true' }, init)).data.groups.flatMap(
    ({ rules }) => rules,
  );
const valuesOf = async (url: string, query: string, init = {}) =>
  (await api(url, 'query', { query }, init)).data.result.map(({ value }) => Number(value[1]));
const childrenOf = (pid: number) =>
  readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').trim().split(' ').map(Number);
const rulerKeeperOf = ({ child }) =>
  childrenOf(child.pid).find((pid) => /rules\/keeper/.test(readFileSync(`/proc/${pid}/cmdline`)));

test('rules are refused with Prometheus 2', { skip: !isVersion2 }, async (t) => {
  const { flag } = configure(t, { groups: [group('a', ['127.0.0.1:1'])] });
  const { code, stderr } = await runCli(t, ['serve', flag, BINARY]).exit;
  assert.equal(code, 1);
  assert.match(stderr, /rules need Prometheus 3\.0 or later.*\n.*prometheus\.io\/download/);
});

test('no trouble resolves an alert or fires one', { skip: isVersion2 }, async (t) => {
  const target = await startExporter(t);
  const scrape_configs = [
    { job_name: 'app', scrape_interval: '500ms', static_configs: [{ targets: [target] }] },
  ];
  const pair = (site) =>
    Promise.all(
      ['a', 'b'].map((replica) =>
        startPrometheus(t, { external: { site, replica }, config: { scrape_configs } }),
      ),
    );
  const [eu, us, { address, told }] = await Promise.all([
    pair('eu'),
    pair('us'),
    startAlertmanager(t),
  ]);
  for (const replica of [...eu, ...us])
    await eventually('a scrape', async () => (await replica.query('heat')).data.result.length);

  const ports = [await freePort(), await freePort()];
  const [flagsA, flagsB] = ports.map((port, i) => {
    const files = configure(t, {
      groups: [group('eu', eu), group('us', us, { optional: true })],
      timeouts: { shutdown_delay: '0s' },
      rules: {
        storage_path: 'data',
        peers: [`127.0.0.1:${ports[1 - i]}`],
        alerting: {
          alertmanagers: [{ follow_redirects: true, static_configs: [{ targets: [address] }] }],
        },
      },
    });
    return [
      files.flag,
      `--web.listen-address=127.0.0.1:${port}`,
      '--web.external-url=https://pw.example',
    ];
  });
  let a = await serve(t, flagsA);
  const b = await serve(t, [...flagsB, '--workers=2']);

  const ofRules = () => told.filter(({ labels }) => labels.alertname !== OWN_ALERT);
  const summary = () =>
    ofRules()
      .map(({ status, labels }) => [status, labels.alertname, labels.site].join(' ').trim())
      .sort();
  const EXPECTED = ['firing Hot eu', 'firing Hot us', 'firing HotInAll'];
  /** Waits until each rule has been evaluated well since the call, and then for the receiver. */
  const settled = async (...gateways) => {
    const since = Date.now();
    for (const { url } of gateways) {
      await eventually(
        'sound evaluations',
        async () => {
          const { data } = await (await fetch(`${url}/ruler/api/v1/rules`)).json();
          const rules = data.groups.flatMap((each) => each.rules);
          return rules.every(
            (rule) => rule.health === 'ok' && Date.parse(rule.lastEvaluation) > since,
          );
        },
        60_000,
      );
    }
    await sleep(500);
    assert.deepEqual(summary(), EXPECTED);
  };
  await eventually('the alerts', () => ofRules().length >= EXPECTED.length, 60_000);
  await settled(a, b);

  await t.test('results show once', async () => {
    assert.deepEqual(await valuesOf(a.url, 'all:heat:sum'), [2]);
    assert.deepEqual(
      await valuesOf(b.url, 'count(ALERTS{alertstate="firing",alertname=~"Hot.*"})'),
      [3],
    );
    assert.equal((await rulesOf(a.url)).filter(({ name }) => name === 'Hot').length, 1);
    const { alerts } = (await api(b.url, 'alerts')).data;
    assert.equal(alerts.filter(({ labels }) => labels.alertname === 'Hot').length, 2);
    const read = await runCli(t, ['read', a.url, 'all:heat:sum', '--output=csv']).exit;
    assert.match(read.stdout, /all:heat:sum/);
    assert.match(ofRules()[0].generatorURL, /^https:\/\/pw\.example\/graph\?g0\.expr=/);
    assert.equal(await a.metric('ruler_up'), 1);
    assert.equal(await b.metric('ruler_alertmanagers'), 1);
  });

  await t.test('a replica stops', async () => {
    await us[0].stop();
    await settled(a, b);
  });

  await t.test('its peer stops too, in an optional group', async () => {
    await us[1].stop();
    const named = () =>
      new Set(
        told
          .filter(({ labels }) => labels.alertname === OWN_ALERT)
          .map(({ labels }) => labels.rule_group),
      );
    await eventually('the alerts of our own', () => named().size === RULES.length);
    assert.deepEqual([...named()].sort(), ['later', 'sites', 'sums']);
    assert.equal(
      await a.metric('ruler_failing_rules', { rule_group: 'sums', file: 'rules/a.yml' }),
      1,
    );
    assert.deepEqual(summary(), EXPECTED);
    await Promise.all(us.map((replica) => replica.start()));
    await settled(a, b);
  });

  await t.test('both workers are killed', async () => {
    for (const { pid } of b.logs().filter(({ msg }) => msg === 'worker is listening'))
      process.kill(pid, 'SIGKILL');
    await settled(b);
  });

  await t.test('the ruler is killed, and then its keeper', async () => {
    process.kill(childrenOf(rulerKeeperOf(a))[0], 'SIGKILL');
    await settled(a);
    process.kill(rulerKeeperOf(a), 'SIGKILL');
    await settled(a);
    assert.equal(await a.metric('ruler_restarts_total'), 2);
  });

  await t.test('a gateway is killed, and its peer fills the hole', async () => {
    await a.stop('SIGKILL');
    await sleep(1500);
    const time = String(Date.now() / 1000);
    await settled(b);
    a = await serve(t, flagsA);
    await settled(a);
    const { data } = await api(a.url, 'query', {
      query: 'count_over_time(all:heat:sum[1500ms])',
      time,
    });
    assert.ok(Number(data.result[0].value[1]) >= 1);
  });

  await t.test('the only gateway restarts twenty times, and keeps the state of for', async () => {
    await b.stop();
    const activeAt = async () =>
      (await rulesOf(a.url))
        .find(({ name }) => name === 'Hot')
        .alerts.map((alert) => alert.activeAt);
    const firing = async () =>
      (await rulesOf(a.url)).find(({ name }) => name === 'Hot').state === 'firing';
    await eventually('the alert', firing);
    const [before] = (await activeAt()).sort();
    // Every other run is stopped while its ruler starts, and the rest during their first evaluations.
    for (let i = 0; i < 20; i++) {
      await sleep((i % 5) * 150);
      await a.stop();
      a = await (i % 2 ? serve : start)(t, flagsA);
    }
    await eventually('the alert', firing);
    await settled(a);
    assert.ok(Math.abs(Date.parse((await activeAt()).sort()[0]) - Date.parse(before)) <= 1000);
  });
});

test('rule files are reloaded, checked and scoped', { skip: isVersion2 }, async (t) => {
  const backend = await startFake(t, { series: [floats({ __name__: 'old' }, 5)] });
  const team = (name) => ({
    name,
    rules: [{ alert: name, expr: 'vector(1)', labels: { team: name } }],
  });
  const clients = [
    { name: 'all', bearer_token: 'all' },
    { name: 'x', bearer_token: 'x', matchers: ['{team="x"}'] },
    { name: 'site', bearer_token: 'site', groups: ['site'] },
  ];
  const as = (name) => ({ headers: { authorization: `Bearer ${name}` } });
  const { flag, ruleFile } = configure(t, { groups: [group('site', [backend])], clients }, [
    team('x'),
  ]);
  const { url, logs } = await serve(t, [flag]);
  assert.ok(logs().some(({ msg }) => /rules\.storage_path is not set/.test(msg)));
  const names = async (client) => (await rulesOf(url, as(client))).map(({ name }) => name).sort();

  writeFileSync(ruleFile, stringify({ groups: [team('x'), team('y')] }));
  await eventually(
    'the reload',
    async () => (await valuesOf(url, 'ALERTS', as('all'))).length === 2,
  );
  assert.deepEqual(await names('all'), [OWN_ALERT, 'x', 'y']);
  assert.deepEqual(await names('x'), ['x']);
  assert.deepEqual(await valuesOf(url, 'ALERTS', as('x')), [1]);
  assert.deepEqual(await valuesOf(url, 'ALERTS', as('site')), []);
  assert.equal((await fetch(`${url}/ruler/api/v1/rules`, as('x'))).status, 403);
  assert.equal((await fetch(`${url}/ruler/api/v1/query?query=up`, as('all'))).status, 404);

  const bad = (lines) => `groups:\n  - name: g\n    rules:\n      - alert: A\n${lines}`;
  const mistakes = [
    ['        expr: rate(up)\n', /a\.yml:5: .*expected type range vector/],
    ['        expr: up\n        annotations: {a: "{{ nope }}"}\n', /a\.yml:4: .*nope/],
    ['        exprr: up\n', /a\.yml:5: .*exprr/],
  ];
  for (const [lines, message] of mistakes) {
    writeFileSync(ruleFile, bad(lines));
    const { code, stderr } = await runCli(t, ['check', flag, '--offline', BINARY]).exit;
    assert.equal(code, 1);
    assert.match(stderr, message);
    assert.ok(stderr.includes(ruleFile));
  }
  await eventually('the refusal', () => logs().some(({ error }) => /exprr/.test(error)));
  assert.deepEqual(await names('all'), [OWN_ALERT, 'x', 'y']);
  writeFileSync(ruleFile, stringify({ groups: [team('z')] }));
  await eventually('the repair', async () => (await names('all')).includes('z'));

  await backend.stop();
  const alone = await api(url, 'rules', { partial_response: 'true' }, as('all'));
  assert.equal(alone.data.groups.length, 2);
  assert.match(alone.warnings.join(), /^the group site is missing/);
});

test('a bad alerting block is refused without its secrets', { skip: isVersion2 }, async (t) => {
  const mistakes = [{ basic_auth: 'hunter2' }, { proxy_url: 'http://u:hunter2/@127.0.0.1:1' }];
  for (const alertmanager of mistakes) {
    const rules = { alerting: { alertmanagers: [alertmanager] } };
    const { flag } = configure(t, { groups: [group('a', ['127.0.0.1:1'])], rules });
    const { code, stderr } = await runCli(t, ['check', flag, '--offline', BINARY]).exit;
    assert.equal(code, 1);
    assert.match(stderr, /rules\.alerting: /);
    assert.doesNotMatch(stderr, /hunter/);
  }
});

test('a read over the memory budget fails its rule', { skip: isVersion2 }, async (t) => {
  const replica = await startPrometheus(t);
  const now = Date.now();
  const samples = Array.from({ length: 50 }, (_, i) =>
    floatSample(now - 50_000 + 1000 * i, Math.sqrt(i)),
  );
  await replica.write(
    Array.from({ length: 2000 }, (_, i) => ({
      labels: { __name__: 'wide', i: String(i).repeat(100) },
      samples,
    })),
  );
  const rules = [{ name: 'g', rules: [{ alert: 'Gone', expr: 'absent(wide)' }] }];
  const { flag } = configure(
    t,
    { groups: [group('a', [replica])], limits: { memory: '1MiB' } },
    rules,
  );
  const { url, logs } = await serve(t, [flag]);
  await eventually('the failure', () => logs().some(({ error }) => /limits\.memory/.test(error)));
  const rule = await eventually('the rule', async () => {
    const { data } = await (await fetch(`${url}/ruler/api/v1/rules?rule_name[]=Gone`)).json();
    return data.groups[0].rules.find(({ health }) => health !== 'unknown');
  });
  assert.deepEqual([rule.health, rule.alerts], ['err', []]);
});

test('a failure has its cause, and the results reach other gateways', {
  skip: isVersion2,
}, async (t) => {
  const up = await startPrometheus(t, { external: { site: 'eu' } });
  const down = new URL((await startEndpoint(t, () => [503, 'starting'])).url).host;
  await up.write([{ labels: { __name__: 'heat' }, samples: [floatSample(Date.now(), 1)] }]);
  const eu = group('eu', [up]);
  const groups = [eu, group('us', [down], { labels: { site: 'us' } })];
  const clients = [
    { name: 'all', bearer_token: 'all' },
    { name: 'bound', bearer_token: 'bound', groups: ['eu', 'rules'] },
  ];
  const [all, bound] = clients.map(({ name }) => ({
    headers: { authorization: `Bearer ${name}` },
  }));
  const rules = [
    { record: 'eu:heat', expr: 'sum(heat{site="eu"})' },
    { record: 'all:heat', expr: 'sum(heat{zone="", job!="x"})' },
    { alert: 'Gone', expr: 'absent(all:heat{site="eu"})' },
  ];
  // Only an optional group may be missing, whatever `partial_response` says.
  const { flag, file, ruleFile } = configure(
    t,
    { groups, clients, rules: { partial_response: true } },
    [{ name: 'g', rules }],
  );
  const gateway = await serve(t, [flag, '--workers=2', '--web.route-prefix=/pw']);
  const url = `${new URL(gateway.url).origin}/pw`;
  const textAt = async (address: string, init = all) => (await fetch(address, init)).text();
  const errorsAt = async (address: string, init = all) =>
    Object.fromEntries(
      (await rulesOf(address, init)).map(({ name, lastError }) => [name, lastError]),
    );

  await t.test('it starts while a required group is down', async () => {
    await eventually('the causes', async () => {
      const errors = await errorsAt(url);
      return errors['all:heat']?.includes(down) && /all:heat, which is failing/.test(errors.Gone);
    });
    assert.deepEqual(await valuesOf(url, 'ALERTS{alertname="Gone"}', bound), []);
    assert.ok(!(await textAt(`${url}/api/v1/rules?partial_response=true`, bound)).includes(down));
    const page = await textAt(`${url}/`);
    assert.match(page, /2 rules cannot be evaluated/);
    assert.match(page, /all:heat<\/code>: cannot read [^<]*answered 503/);
    assert.match(page, /no Alertmanager is/);
  });

  await t.test('a gateway with only peers has the results and the causes', async (t) => {
    const peers = [{ url: `dns+http://localhost:${new URL(url).port}/pw`, bearer_token: 'all' }];
    const other = await startGateway(t, { groups: [eu], clients, rules: { peers } });
    await eventually('the cause', async () =>
      (await errorsAt(other.url))['all:heat']?.includes(down),
    );
    assert.ok(!(await textAt(`${other.url}/api/v1/rules`, bound)).includes(down));
    const federated = await textAt(`${other.url}/federate?match[]=eu:heat`);
    assert.equal(federated.match(/^eu:heat/gm).length, 1);
  });

  await t.test('the other routes have the results once, with no warning', async () => {
    const answers = {
      series: [{ 'match[]': 'eu:heat' }, [{ __name__: 'eu:heat' }]],
      'label/__name__/values': [{ 'match[]': '{__name__=~".*heat"}' }, ['eu:heat', 'heat']],
      labels: [{ 'match[]': 'eu:heat' }, ['__name__']],
      metadata: [{}, {}],
    };
    for (const [route, [parameters, data]] of Object.entries(answers))
      assert.deepEqual(
        await api(url, route, parameters, bound),
        { code: 200, status: 'success', data },
        route,
      );
  });

  await t.test('the rules stay while their folder is empty', async () => {
    rmSync(ruleFile);
    await eventually('the refusal', () =>
      gateway.logs().some(({ error }) => /matches no file/.test(error)),
    );
    assert.ok('Gone' in (await errorsAt(url)));
  });

  await t.test('a reload removes the ruler, and its metrics', async () => {
    assert.match(await textAt(`${url}/metrics`), /^promweave_ruler_up 1/m);
    writeFileSync(file, stringify({ groups, clients: [clients[0]] }));
    await eventually('the end of the ruler', () => !rulerKeeperOf(gateway));
    assert.doesNotMatch(await textAt(`${url}/metrics`), /promweave_ruler_/);
  });
});

test("an evaluation from before another rule's first result fails", {
  skip: isVersion2,
}, async (t) => {
  const backend = await startFake(t, { series: [floats({ __name__: 'old' }, 5)] });
  // The offset stands for an evaluation that was held up, as at start-up.
  const rules = [
    { name: 'first', rules: [{ record: 'one', expr: 'vector(1)' }] },
    {
      name: 'late',
      query_offset: '3s',
      rules: [
        { alert: 'Gone', expr: 'absent(one)' },
        { record: 'two', expr: 'one + 1' },
      ],
    },
  ];
  const { url, logs } = await serve(t, [
    configure(t, { groups: [group('a', [backend])] }, rules).flag,
  ]);
  await eventually('the later result', async () => (await valuesOf(url, 'two')).length > 0);
  assert.ok(logs().some(({ error }) => /the rule one, which had not run yet/.test(error)));
  assert.deepEqual(await valuesOf(url, 'count_over_time(ALERTS{alertname="Gone"}[1m])'), []);
});
