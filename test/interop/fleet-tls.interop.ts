import assert from 'node:assert/strict';
import { copyFileSync } from 'node:fs';
import { get } from 'node:https';
import { test } from 'node:test';
import { hashSync } from 'bcryptjs';
import { makeAuthority } from '../support/certificates.ts';
import { floats, startFake } from '../support/fake.ts';
import {
  namesAt,
  put,
  serveFile,
  startDns,
  startHolding,
  startProxy,
  tempFile,
  untilNames,
} from '../support/fleets.ts';
import { group, runCli, settingsOf, startGateway } from '../support/gateway.ts';
import { eventually } from '../support/net.ts';
import { startPrometheus } from '../support/prometheus.ts';

const basic_auth_users = { u: hashSync('hunter2', 4) };
const basic_auth = { username: 'u', password: 'hunter2' };
const series = [floats({ __name__: 'a' }, 3)];
const mutual = (authority, server) => ({
  ...server.files,
  client_auth_type: 'RequireAndVerifyClientCert',
  client_ca_file: authority.ca_file,
});

test('toward a Prometheus that wants TLS, a client certificate and a password', async (t) => {
  const [authority, otherAuthority] = [makeAuthority(t), makeAuthority(t)];
  const { ca, ca_file } = authority;
  const client = authority.issue('client');
  // The data goes in while its web config is still empty.
  const webFile = tempFile(t, '{}');
  const prometheus = await startPrometheus(t, {
    external: { dc: 'eu' },
    flags: [`--web.config.file=${webFile}`],
  });
  await prometheus.write(series);
  await prometheus.stop('SIGTERM');
  const server = authority.issue('server', 'DNS:prom.test');
  put(webFile, {
    basic_auth_users,
    tls_server_config: { ...mutual(authority, server), min_version: 'TLS13' },
  });
  await prometheus.start();
  const address = prometheus.url.replace('http', 'https');
  const port = Number(new URL(address).port);
  const tls_config = { ca_file, ...client.files, server_name: 'prom.test' };
  const proxy = await startProxy(t, port);
  const dns = await startDns(t, {
    'prom.test': ['127.0.0.1'],
    '_web._tcp.test': [`prom.test:${port}`],
  });
  const configOf = (settings) => ({
    groups: [group('g', [address], { basic_auth, tls_config, ...settings })],
    discovery: { dns_servers: [dns.address] },
  });
  const tls = (changes) => ({ tls_config: { ...tls_config, ...changes } });
  const nameless = tls({ server_name: undefined });

  for (const [behaviour, settings] of Object.entries({
    files: {},
    'inline PEM': { tls_config: { ca, ...client.pem, server_name: 'prom.test' } },
    insecure_skip_verify: { tls_config: { ...client.files, insecure_skip_verify: true } },
    "a replica's own CA": {
      ...tls({ ca_file: otherAuthority.ca_file }),
      replicas: [{ url: address, tls_config: { ca } }],
    },
    'the name of dns+': { ...nameless, replicas: [`dns+https://prom.test:${port}`] },
    'the name in an SRV record': { ...nameless, replicas: ['dnssrv+https://_web._tcp.test'] },
    'a Host header beside server_name': { headers: { Host: 'other.test' } },
    'a tunnel through a proxy': { proxy_url: proxy.host },
  })) {
    await t.test(`it reads with ${behaviour}`, async (t) => {
      const { url } = await startGateway(t, configOf(settings));
      assert.equal(await namesAt(url, { selector: '{dc="eu"}' }), 'a');
    });
  }
  assert.ok(proxy.seen.includes(`CONNECT 127.0.0.1:${port}`));

  for (const [mistake, settings, message] of [
    ['another CA', tls({ ca_file: otherAuthority.ca_file }), /ca_file/],
    [
      'another CA behind a proxy',
      { ...tls({ ca_file: otherAuthority.ca_file }), proxy_url: proxy.host },
      /ca_file/,
    ],
    ['no server_name', nameless, /server_name/],
    ['no client certificate', tls({ cert_file: undefined, key_file: undefined }), /cert_file/],
    ['too old a version', tls({ max_version: 'TLS12' }), /protocol version/],
    [
      'a wrong password',
      { basic_auth: { ...basic_auth, password: 'hunter22' } },
      /401; check its credentials/,
    ],
    ['plain HTTP', { replicas: [prometheus.url] }, /https:\/\//],
    [
      'a key of another certificate',
      tls({ key_file: server.files.key_file }),
      /key_file: is not the key of/,
    ],
  ] as const) {
    await t.test(`check explains ${mistake}`, async (t) => {
      const { code, stdout, stderr } = await runCli(t, [
        'check',
        `--config.file=${tempFile(t, configOf(settings))}`,
      ]).exit;
      assert.match(stdout + stderr, message);
      assert.doesNotMatch(stdout + stderr, /hunter2|PRIVATE/);
      assert.equal(code, 1);
    });
  }

  await t.test('a rotated client certificate is used with no reload', async (t) => {
    const { files } = otherAuthority.issue('client');
    const { url } = await startGateway(t, configOf(tls(files)));
    assert.match(await namesAt(url), /^503/);
    for (const key of ['cert_file', 'key_file']) copyFileSync(client.files[key], files[key]);
    await untilNames(url, 'a');
  });
});

test('a real Prometheus reads over mutual TLS, with each kind of credentials', async (t) => {
  const authority = makeAuthority(t);
  const backend = await startFake(t, {
    series: ['token', 'user', 'cert', 'nobody'].map((who) => floats({ __name__: 'm', who }, 3)),
  });
  const clients = [
    { name: 'token', bearer_token: 'secret' },
    { name: 'user', basic_auth_user: 'u' },
    { name: 'cert', certificate_name: 'reader' },
  ].map((client) => ({ ...client, matchers: `who="${client.name}"` }));
  const web = tempFile(t, {
    basic_auth_users,
    tls_server_config: mutual(authority, authority.issue('server')),
  });
  const { url } = await serveFile(t, { groups: [group('g', [backend])], clients }, [
    `--web.config.file=${web}`,
    '--workers=2',
  ]);
  const tls_config = { ca_file: authority.ca_file, ...authority.issue('reader').files };
  const remote_read = [{ authorization: { credentials: 'secret' } }, { basic_auth }, {}].map(
    (credentials, i) => ({
      name: `r${i}`,
      url: `${url}/api/v1/read`,
      read_recent: true,
      tls_config,
      ...credentials,
    }),
  );
  const reader = await startPrometheus(t, { config: { remote_read } });
  const { data, warnings } = await reader.query('m', 30_000);
  assert.equal(warnings, undefined);
  assert.deepEqual(data.result.map(({ metric }) => metric.who).sort(), ['cert', 'token', 'user']);
});

test('toward clients', async (t) => {
  const [authority, otherAuthority] = [makeAuthority(t), makeAuthority(t)];
  const { ca, ca_file: client_ca_file } = authority;
  const server = authority.issue('server');
  const config = { groups: [group('g', [await startHolding(t, 'a')])] };
  const serve = (t, settings) =>
    startGateway(t, config, { web: { tls_server_config: { ...server.files, ...settings } } });
  const callers = [
    {},
    otherAuthority.issue('c', 'DNS:c.test').pem,
    authority.issue('c', 'DNS:x.test,DNS:c.test').pem,
    authority.issue('d').pem,
  ];

  for (const [settings, statuses] of [
    // By certificate: none, another authority's, c.test, another of ours.
    [{ client_auth_type: 'NoClientCert' }, 'a a a a'],
    [{ client_auth_type: 'RequestClientCert' }, 'a a a a'],
    [{ client_auth_type: 'RequireAnyClientCert' }, '403 a a a'],
    [{ client_auth_type: 'VerifyClientCertIfGiven', client_ca_file }, 'a 403 a a'],
    [mutual(authority, server), '403 403 a a'],
    [{ ...mutual(authority, server), client_allowed_sans: ['c.test'] }, '403 403 a 403'],
  ] as const) {
    await t.test(
      `${settings.client_auth_type} gives ${statuses}, and is healthy to all`,
      async (t) => {
        const { url } = await serve(t, settings);
        const answers = await Promise.all(
          callers.map((pem) => namesAt(url, { http: { ca, ...pem } })),
        );
        assert.equal(answers.map((answer) => answer.split(' ')[0]).join(' '), statuses);
        const health = await new Promise((resolve) =>
          get(`${url}/-/healthy`, { ca, agent: false }, resolve),
        );
        assert.equal(health.resume().statusCode, 200);
      },
    );
  }

  for (const [settings, fitting, unfit] of [
    [{ min_version: 'TLS13' }, {}, { maxVersion: 'TLSv1.2' }],
    [
      { max_version: 'TLS12', cipher_suites: [], curve_preferences: [] },
      {},
      { minVersion: 'TLSv1.3' },
    ],
    [{ curve_preferences: ['CurveP384'] }, { ecdhCurve: 'P-384' }, { ecdhCurve: 'X25519' }],
    [
      {
        cipher_suites: ['TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256'],
        prefer_server_cipher_suites: true,
      },
      { minVersion: 'TLSv1.3' },
      { maxVersion: 'TLSv1.2', ciphers: 'ECDHE-ECDSA-AES128-GCM-SHA256' },
    ],
  ] as const) {
    await t.test(`${Object.keys(settings)[0]} is enforced`, async (t) => {
      const { url } = await serve(t, settings);
      assert.equal(await namesAt(url, { http: { ca, ...fitting } }), 'a');
      await assert.rejects(namesAt(url, { http: { ca, ...unfit } }), /alert/);
    });
  }

  await t.test('a client CA that nothing would be checked against is refused', () =>
    assert.throws(
      () => settingsOf(config, { tls_server_config: { ...server.files, client_ca_file } }),
      /did you mean "RequireAndVerifyClientCert"/,
    ),
  );

  await t.test('turning TLS on is refused as a reload', async (t) => {
    const web = tempFile(t, '');
    const { url, logs } = await serveFile(t, config, [`--web.config.file=${web}`]);
    put(web, { tls_server_config: server.pem });
    await eventually('the refusal', () =>
      logs().some(({ error }) => error?.includes('needs a restart')),
    );
    assert.equal(await namesAt(url), 'a');
  });

  await t.test('a certificate rotates, and the old one serves while it is half done', async (t) => {
    const { url, logs } = await serve(t, {});
    const next = otherAuthority.issue('server').pem;
    put(server.files.cert_file, next.cert);
    await eventually('a warning', () =>
      logs.some(({ msg }) => msg.includes('cannot load the certificates')),
    );
    assert.equal(await namesAt(url, { http: { ca } }), 'a');
    put(server.files.key_file, next.key);
    await untilNames(url, 'a', { http: { ca: otherAuthority.ca } });
  });
});
