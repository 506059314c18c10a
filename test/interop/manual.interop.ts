// Follows the README and each guide from top to bottom, in an empty folder and before real servers.
//
// - An `sh` block must succeed. `promweave serve` runs on until the page starts another gateway.
// - A `console` block must print what it shows.
// - A `yaml` block goes to the program that it is for. If it begins with `# NAME.yml`, it is saved there.
// - A `text` block is an illustration. Anything else must be listed in NOT_RUN.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { parse } from 'yaml';
import { renderTemplates } from '../deploy/helm.ts';
import { startAlertmanager } from '../support/alertmanager.ts';
import { floats } from '../support/fake.ts';
import { blocksOf, pagesIn } from '../support/markdown.ts';
import { eventually } from '../support/net.ts';
import { PROMETHEUS, startPrometheus } from '../support/prometheus.ts';
import { CHART, SCHEMA_FILE, textOf } from '../support/repository.ts';
import { requireTool } from '../support/require-tool.ts';
import { openTerminal } from '../support/terminal.ts';

const PAGES = ['README.md', ...pagesIn('docs/guides')];
const isVersion2 = /version 2\./.test(requireTool(PROMETHEUS, 'prometheus'));

/** What each pattern matches in a block is left out, and reported as skipped. */
const NOT_RUN: [RegExp, string][] = [
  [
    /^npm ci && npm link.*\n/,
    "it changes the machine's own Node; test/deploy installs the package",
  ],
  [/^apiVersion: 1\ndatasources:.*/s, 'it needs Grafana'],
  [/^docker build .*/s, 'it needs Docker and a cluster with nodes; test/deploy installs the chart'],
  [/^.*\nssh .*/s, 'it restarts servers on other hosts, and waits for minutes'],
];

/** Shorter waits and ranges than the pages have, and a folder that the test may write to. */
const SUBSTITUTES = {
  'evaluation_interval: 15s': 'evaluation_interval: 1s',
  '15 * 86400': '6 * 3600',
  ' /prometheus/': ' prometheus/',
};

/** What the pages expect you to have already. */
const BELONGINGS = {
  'prometheus/lock': '',
  'promxy.yml': `promxy:
  server_groups:
    - static_configs: [{targets: ['prom-a:9090', 'prom-b:9090']}]
`,
};

const BACKENDS = '--backend=http://prom-a:9090 --backend=http://prom-b:9090';
const GATEWAY_KEYS = Object.keys(JSON.parse(textOf(SCHEMA_FILE)).properties);
const CHART_KEYS = Object.keys(parse(textOf(`${CHART}/values.yaml`)));
/** A command that runs until it is stopped, with its continuation lines. */
const SERVE = /^(promweave (?:serve|demo)\b(?:.*\\\n)*.*)$/m;

async function startReplica(t, cluster: string, replica: string, nowMs: number) {
  const server = await startPrometheus(t, { external: { cluster, replica } });
  // The samples reach nine minutes ahead, so that they stay recent while the test runs.
  const scrapes = { startMs: nowMs - 21 * 60_000, value: () => 1 };
  await server.write(
    ['shop', 'bank'].map((namespace) =>
      floats({ __name__: 'up', job: 'node', instance: namespace, namespace }, 120, scrapes),
    ),
  );
  return new URL(server.url).host;
}

/** The test's own address for each example host. */
async function startHosts(t) {
  const nowMs = Date.now();
  const [a, b, c, d, { address }] = await Promise.all([
    startReplica(t, 'eu', 'a', nowMs),
    startReplica(t, 'eu', 'b', nowMs),
    startReplica(t, 'us', 'a', nowMs),
    startReplica(t, 'us', 'b', nowMs),
    startAlertmanager(t),
  ]);
  return {
    'prom-a:9090': a,
    'prom-b:9090': b,
    'prom-c:9090': c,
    'prom-d:9090': d,
    'alertmanager:9093': address,
  };
}

/** Follows one page. Each method takes the text of a block in the language of its name. */
async function follower(t, hosts) {
  const terminal = await openTerminal(t, hosts, SUBSTITUTES);
  for (const [name, text] of Object.entries(BELONGINGS)) terminal.save(name, text);
  let hasRules = false;

  /** A page that starts no gateway takes the one of the README for granted. */
  const provideGateway = async (text: string) => {
    if (text.includes(':9201') && !terminal.isServing())
      await terminal.serve(`promweave serve ${BACKENDS}`);
  };
  const skipsRules = (t) => {
    if (hasRules && isVersion2) t.skip('rules need Prometheus 3');
    return hasRules && isVersion2;
  };
  const checkGatewayConfig = (config: object) => {
    const whole = { groups: [{ replicas: ['prom-a:9090'] }], ...config };
    terminal.write('block.yml', JSON.stringify(whole));
    return terminal.run('promweave check --offline --config.file=block.yml');
  };
  const tryPrometheusConfig = async (t, text: string) => {
    await provideGateway(text);
    const config = parse(terminal.localize(text));
    const server = await startPrometheus(t, { config });
    if (!config.remote_read) return;
    const { data, warnings } = await server.query('count(up{cluster!="us"})');
    assert.deepEqual([data.result[0]?.value[1], warnings], ['2', undefined]);
  };

  return {
    async sh(t, text: string) {
      if (skipsRules(t)) return;
      for (const part of text.split(SERVE).filter((each) => each.trim())) {
        if (SERVE.test(part)) {
          await terminal.serve(part);
          continue;
        }
        await provideGateway(part);
        const output = await terminal.run(part);
        if (/^promweave read [^>]*$/.test(part)) assert.match(output, /\w\{.+\}/);
        assert.doesNotMatch(output, /^warning: |"status":"error"|"result":\[\]/m);
      }
    },

    async console(t, text: string) {
      if (skipsRules(t)) return;
      await provideGateway(text);
      for (const [, command, shown] of text.matchAll(/^\$ ((?:.*\\\n)*.+)\n((?:[^$].*\n)*)/gm)) {
        const printsIt = async () => {
          assert.equal((await terminal.run(command)).trim(), shown.trim());
          return true;
        };
        // A rule's results take a moment.
        await eventually(command, printsIt, 90_000);
      }
    },

    async yaml(t, text: string) {
      const [, name] = /^# (\S+\.yml)\n/.exec(text) ?? [];
      if (name) terminal.save(name, text);
      const value = parse(text);
      const hasOnly = (keys: string[]) => Object.keys(value).every((key) => keys.includes(key));
      if (name && value.rules) hasRules = true;
      if (value.groups?.[0].rules) await terminal.run(`promtool check rules ${name}`);
      else if (hasOnly(GATEWAY_KEYS)) await checkGatewayConfig(value);
      else if (hasOnly(['global', 'remote_read'])) await tryPrometheusConfig(t, text);
      else if (hasOnly(CHART_KEYS)) await renderTemplates(value);
      else if (value.tls_server_config)
        await terminal.run(`promweave check --offline ${BACKENDS} --web.config.file=${name}`);
      else assert.fail('no program is known for this block; add one, or list it in NOT_RUN');
    },
  };
}

describe('the manual', () => {
  test('each entry of NOT_RUN matches a block', () => {
    const blocks = PAGES.flatMap(blocksOf);
    for (const [pattern] of NOT_RUN)
      assert.ok(
        blocks.some(({ text }) => pattern.test(text)),
        `${pattern}`,
      );
  });

  test('each page can be followed', { concurrency: 3 }, async (t) => {
    const hosts = await startHosts(t);
    const followPage = (page: string) =>
      t.test(page, { concurrency: 1 }, async (t) => {
        const follow = await follower(t, hosts);
        for (const { language, text, line } of blocksOf(page)) {
          if (language === 'text') continue;
          const [pattern, reason] = NOT_RUN.find(([each]) => each.test(text)) ?? [];
          if (pattern) await t.test(`line ${line}`, { skip: reason });
          const rest = pattern ? text.replace(pattern, '') : text;
          if (!rest) continue;
          await t.test(`line ${line}`, (t) => {
            assert.ok(follow[language], `cannot run a block of "${language}"; list it in NOT_RUN`);
            return follow[language](t, rest);
          });
        }
      });
    await Promise.all(PAGES.map(followPage));
  });
});
