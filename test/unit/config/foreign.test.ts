// biome-ignore-all lint/suspicious/noTemplateCurlyInString: the config's references look like this
import assert from 'node:assert/strict';
import { resolve } from 'node:path';
import { test } from 'node:test';
import { parse as parseYaml } from 'yaml';
import { ForeignConfigError } from '../../../src/config/text.ts';
import { parse } from './helpers.ts';

/** The equivalent of a file. It must load, and hold no secret. */
function translate(text: string) {
  try {
    parse(text);
  } catch (error) {
    assert.ok(error instanceof ForeignConfigError, String(error));
    const { equivalent, message } = error;
    assert.doesNotMatch(equivalent + message, /SECRET/);
    parse(equivalent);
    return { config: parseYaml(equivalent), notes: equivalent.replace(/\n# {3}/g, ' ') };
  }
  assert.fail('the file was accepted');
}

const PAIR = `  - url: http://a:9090/api/v1/read
    read_recent: true
  - url: http://b:9090/sub/api/v1/read
`;
for (const [form, text] of Object.entries({
  'a remote_read block': `remote_read:\n${PAIR}`,
  'a bare list': PAIR,
  'a whole prometheus.yml': `global: {}\nscrape_configs: [{job_name: '\${UNSET}'}]\nremote_read:\n${PAIR}`,
})) {
  test(`${form} becomes one group`, () =>
    assert.deepEqual(translate(text).config, {
      groups: [{ name: 'default', replicas: ['http://a:9090', 'http://b:9090/sub'] }],
    }));
}

test('stores get a group each, and secrets become references', () => {
  const { config, notes } = translate(`remote_read:
  - url: https://me:SECRET1@a/api/v1/read
    remote_timeout: 90s
    required_matchers: {job: x}
    tls_config: {server_name: prom, cert: c, key: SECRET2}
  - url: https://b/api/v1/read
    authorization: {credentials: SECRET3}
    tls_config: {server_name: prom}
    proxy_url: http://u:SECRET4@proxy:3128
  - url: http://influx:8086/api/v1/prom/read?db=prom&p=SECRET5
    sigv4: {secret_key: SECRET6}
  - url: http://mimir/prometheus/api/v1/read
    headers: {X-Scope-OrgID: team, X-Key: SECRET7}
`);
  assert.deepEqual(config, {
    groups: [
      {
        name: 'default',
        replicas: [
          {
            url: 'https://a',
            basic_auth: { username: 'me', password: '${PROMWEAVE_PASSWORD:-replace-me}' },
          },
          {
            url: 'https://b',
            authorization: { credentials: '${PROMWEAVE_TOKEN:-replace-me}' },
            proxy_url: 'http://${PROMWEAVE_PROXY_LOGIN:-replace-me}@proxy:3128',
          },
        ],
        tls_config: { server_name: 'prom' },
      },
      {
        name: 'store',
        replicas: ['http://influx:8086'],
        read_path: '/api/v1/prom/read?db=prom&p=${PROMWEAVE_PARAMETER_P:-replace-me}',
        discover_labels: false,
      },
      {
        name: 'store-2',
        replicas: ['http://mimir/prometheus'],
        headers: { 'X-Scope-OrgID': 'team', 'X-Key': '${PROMWEAVE_X_KEY:-replace-me}' },
        discover_labels: false,
      },
    ],
    timeouts: { read: '1m30s' },
  });
  assert.match(notes, /No equivalent: remote_read\[0\].required_matchers/);
  assert.match(notes, /No equivalent: remote_read\[2\].sigv4/);
  assert.match(notes, /tls_config.key is secret/);
});

test('oauth2 and http_sd_configs carry over, without their secrets', () => {
  const { config, notes } = translate(`server_groups:
  - http_sd_configs:
      - url: http://cmdb/plain
      - {url: 'https://u:SECRET1@cmdb/sd?key=SECRET2', refresh_interval: 1m}
    scheme: https
    http_client:
      oauth2:
        client_id: me
        client_secret: SECRET3
        token_url: https://login/token
        scopes: [a, b]
        endpoint_params: {audience: prom, assertion: SECRET4}
`);
  assert.deepEqual(config.groups, [
    {
      name: 'group-1',
      http_sd: [
        'http://cmdb/plain',
        {
          url: 'https://cmdb/sd?key=${PROMWEAVE_PARAMETER_KEY:-replace-me}',
          refresh_interval: '1m',
          basic_auth: { username: 'u', password: '${PROMWEAVE_PASSWORD:-replace-me}' },
        },
      ],
      scheme: 'https',
      oauth2: {
        client_id: 'me',
        client_secret: '${PROMWEAVE_CLIENT_PASSWORD:-replace-me}',
        token_url: 'https://login/token',
        scopes: ['a', 'b'],
        endpoint_params: {
          audience: 'prom',
          assertion: '${PROMWEAVE_PARAMETER_ASSERTION:-replace-me}',
        },
      },
    },
  ]);
  assert.doesNotMatch(notes, /No equivalent|Still to /);
});

test('kubernetes_sd_configs for pods carry over, and never select every pod', () => {
  const { config, notes } = translate(`server_groups:
  - kubernetes_sd_configs:
      - role: pod
        namespaces: {names: [monitoring]}
        selectors: [{role: pod, label: app=prometheus}]
        api_server: https://k8s:6443
        bearer_token: SECRET1
  - kubernetes_sd_configs: [{role: pod}]
`);
  assert.deepEqual(
    config.groups.map(({ kubernetes }) => kubernetes),
    [
      {
        namespaces: ['monitoring'],
        selector: 'app=prometheus',
        api_server: { url: 'https://k8s:6443/', bearer_token: '${PROMWEAVE_TOKEN:-replace-me}' },
      },
      { selector: 'app.kubernetes.io/name=replace-me' },
    ],
  );
  assert.match(notes, /has no label selector/);
  assert.doesNotMatch(notes, /Still to /);
});

test("promxy's server groups become groups", () => {
  const { config, notes } = translate(`rule_files: [rules.yml]
promxy:
  server_groups:
    - static_configs: [{targets: ['a:9090'], labels: {rack: '\${1}\${R}'}}, {targets: ['b:9090']}]
      dns_sd_configs: [{names: [_web._tcp.p]}, {names: [p], type: A, port: 9091}]
      file_sd_configs: [{files: [targets/*.json]}]
      scheme: https
      path_prefix: /prom
      labels: {region: eu}
      anti_affinity: 10s
      ignore_error: true
      relative_time_range: {start: -72h0m0s, end: 0s}
      http_client: {bearer_token: SECRET, tls_config: {insecure_skip_verify: true}}
    - name: old
      kubernetes_sd_configs: [{role: node}]
      absolute_time_range: {end: '2020-01-01T00:00:00Z'}
`);
  assert.deepEqual(config.groups, [
    {
      name: 'group-1',
      replicas: [
        { url: 'https://a:9090', labels: { rack: '${1}$${R}' } },
        'https://b:9090',
        'dnssrv+https://_web._tcp.p',
        'dns+https://p:9091',
      ],
      files: [resolve('targets/*.json')],
      scheme: 'https',
      labels: { region: 'eu' },
      optional: true,
      min_time: '-72h0m0s',
      max_time: '+0s',
      path_prefix: '/prom',
      bearer_token: '${PROMWEAVE_TOKEN:-replace-me}',
      tls_config: { insecure_skip_verify: true },
    },
    { name: 'old', replicas: ['http://replace-me.invalid:9090'], max_time: '2020-01-01T00:00:00Z' },
  ]);
  for (const key of ['rule_files', 'anti_affinity', 'kubernetes_sd_configs'])
    assert.match(notes, new RegExp(`No equivalent: \\S*${key}`));
});
