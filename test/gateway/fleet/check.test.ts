import assert from 'node:assert/strict';
import { test } from 'node:test';
import { startFake, startPair } from '../../support/fake.ts';
import { tempFile } from '../../support/fleets.ts';
import { group, runCli } from '../../support/gateway.ts';
import { tempFolder } from '../../support/net.ts';

const check = (t, config, ...flags: string[]) =>
  runCli(t, ['check', `--config.file=${tempFile(t, config)}`, ...flags]).exit;

function assertLines(output: string, lines: RegExp[]) {
  for (const line of lines) assert.match(output, new RegExp(line, 'm'));
}

test('a sound pair is shown with its labels, versions, response types and latency', async (t) => {
  const pair = await startPair(t, { external: { dc: 'eu' } }, {}, { samplesOnly: true });
  const { code, stdout } = await check(t, { groups: [group('eu', pair)] });
  assertLines(stdout, [
    /^ {2}set eu\{dc="eu"\}: 2 replicas$/,
    /replica="a"\} {2}version 3.0.0 {2}STREAMED_XOR_CHUNKS {2}\d+ ms$/,
    /replica="b"\} {2}version 3.0.0 {2}SAMPLES {2}\d+ ms$/,
    /^0 errors, 0 warnings.$/,
  ]);
  assert.equal(code, 0);
});

test('common mistakes are warnings', async (t) => {
  const server = (external, more = {}) => startFake(t, { external, ...more });
  const intercept = (_, response) =>
    void response.setHeader('date', new Date(Date.now() + 3_630_000).toUTCString());
  const groups = [
    group('pods', await Promise.all(['0', '1', '2'].map((pod) => server({ pod })))),
    group('one', [await server({ dc: 'eu' }, { intercept })]),
    group('two', [await server({ dc: 'eu' })], { min_time: '-1d' }),
    group('upgrading', await startPair(t, { external: { dc: 'us' } }, { version: '2.55.1' })),
    group('bare', [await server({}), await server({})], { files: `${tempFolder(t)}/*.yml` }),
  ];
  const { code, stdout } = await check(t, { groups });
  assertLines(stdout, [
    /^warning: .* differ only in the label pod.*dedup.replica_labels/,
    /^warning: groups one and two have equal labels/,
    /^warning: set one\{dc="eu"\} has only one replica/,
    /^warning: set upgrading.* straddles Prometheus 3: .* is version 2.55.1 .*le="1.0"/,
    /^warning: clock skew: .* is 1h.* ahead/,
    /^warning: .* have no external labels/,
    /^warning: .*\*.yml lists no targets/,
  ]);
  assert.equal(stdout.match(/differ only/g)?.length, 2);
  assert.equal(code, 0);
});

test('what cannot be read is an error, with the likely fix', async (t) => {
  const [a, b] = await startPair(
    t,
    {},
    { onRead: ({ response }) => response.writeHead(404).end() },
  );
  const replicas = [a, b.url.replace('http', 'https')];
  const { code, stdout } = await check(t, {
    groups: [group('g', replicas, { files: 'typo.yml' })],
  });
  assertLines(stdout, [
    /^error: .* answered 404.*read_path/,
    /^error: .*does not use TLS/,
    /^error: .*typo.yml does not exist/,
  ]);
  assert.equal(code, 1);
});

test('groups without labels get the lines to add', async (t) => {
  const inDc = async (dc: string, more?) =>
    group(dc, await startPair(t, { external: { dc, env: 'prod' } }), more);
  const groups = [await inDc('eu'), await inDc('us', { labels: { dc: 'us' } })];
  const { stdout } = await check(t, { groups });
  assert.match(stdout, /groups:\n {4}- name: eu\n {6}labels:\n {8}dc: eu\n\n/);
});

test('--offline contacts nothing', async (t) => {
  let contacts = 0;
  const server = await startFake(t, { intercept: () => void contacts++ });
  const { code, stdout } = await check(t, { groups: [group('g', [server])] }, '--offline');
  assert.match(stdout, /is valid: 1 group/);
  assert.deepEqual([code, contacts], [0, 0]);
});

test('a bad file gives one line, with no stack trace', async (t) => {
  const { code, stderr } = await check(t, 'grups: []');
  assert.match(
    stderr,
    /^promweave: \S+promweave.yml:1: grups: unknown key; did you mean "groups"\?\n$/,
  );
  assert.equal(code, 1);
});
