// Slips in a config file that would let more be read than was meant.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { droppedCheck } from '../../../src/config/access.ts';
import {
  namesAt,
  put,
  serveFile,
  startHolding,
  tempFile,
  untilNames,
} from '../../support/fleets.ts';
import { group, runCli } from '../../support/gateway.ts';
import { eventually } from '../../support/net.ts';
import { GROUPS, parse } from '../../unit/config/helpers.ts';

const CLIENT = `${GROUPS}clients:\n  - name: a\n    bearer_token: t\n`;
const HASH = `$2y$04$${'a'.repeat(53)}`;

test('an access key with no value is refused', () => {
  for (const key of ['matchers', 'groups']) {
    for (const value of ['\n      # - x', ' ~', ' null'])
      assert.throws(
        () => parse(`${CLIENT}    ${key}:${value}\n`),
        new RegExp(`c.yml:6: clients\\[0\\].${key}: has no value`),
      );
    for (const line of [`${key}:\n      - # x`, `${key}: ""`, `<<: {${key}: ~}`])
      assert.throws(() => parse(`${CLIENT}    ${line}\n`), new RegExp(`clients\\[0\\].${key}`));
  }
  for (const key of ['client_allowed_sans', 'client_auth_type'])
    assert.throws(
      () => parse(GROUPS, {}, `tls_server_config:\n  ${key}:\n`),
      new RegExp(`w.yml:2: tls_server_config.${key}: has no value`),
    );
});

test('an explicit [] and a harmless empty key keep their meaning', () => {
  const [client] = parse(
    `${CLIENT}    groups: []\n    matchers: []\n    basic_auth_user:\n`,
    {},
    'basic_auth_users:\n',
  ).config.clients;
  assert.deepEqual([client.groups, client.matchers], [[], []]);
});

test('a change that drops a check on clients is told from one that does not', () => {
  const files = (clients, users = {}, tls = undefined) => ({
    config: { clients },
    web: { basic_auth_users: users, tls_server_config: tls },
  });
  const tls = (client_auth_type, client_allowed_sans?) =>
    files([], {}, { client_auth_type, client_allowed_sans });
  const bound = { basic_auth_user: 'u', groups: ['g'], matchers: [] };
  const strict = tls('RequireAndVerifyClientCert', ['a']);
  for (const [before, after, cause] of [
    [files([], { u: HASH }), files([]), /authentication off/],
    [files([bound], { u: HASH }), files([], { u: HASH }), /user "u"/],
    [strict, tls('VerifyClientCertIfGiven', ['a']), /no longer require/],
    [strict, tls('RequireAnyClientCert', ['a']), /no longer verify/],
    [strict, tls('RequireAndVerifyClientCert'), /client_allowed_sans/],
  ]) {
    assert.match(droppedCheck(before, after), cause);
    assert.equal(droppedCheck(after, before), undefined);
  }
  assert.equal(droppedCheck(files([bound], { u: HASH }), files([], { v: HASH })), undefined);
});

test('a reload may switch authentication on, but not off again', async (t) => {
  const groups = [group('g', [await startHolding(t, 'a')])];
  const { url, file, child, logs } = await serveFile(t, { groups });
  put(file, { groups, clients: [{ name: 'a', bearer_token: 't' }] });
  child.kill('SIGHUP');
  await untilNames(url, /^401/);
  put(file, { groups, clients: null });
  child.kill('SIGHUP');
  await eventually('a refusal', () =>
    logs().find(({ error }) => /authentication off.*takes a restart/.test(error)),
  );
  assert.match(await namesAt(url), /^401/);
});

test("check prints each client's scope", async (t) => {
  const config = tempFile(
    t,
    `${CLIENT}    groups: default\n    matchers: team="a"\n  - {name: b, bearer_token: u, groups: []}\n  - {name: c, bearer_token: v}\n`,
  );
  const web = tempFile(t, { basic_auth_users: { admin: HASH } });
  const { stdout } = await runCli(t, [
    'check',
    '--offline',
    `--config.file=${config}`,
    `--web.config.file=${web}`,
  ]).exit;
  assert.deepEqual(stdout.trim().split('\n').slice(-4), [
    'client a reads {team="a"} in group default',
    'client b reads nothing',
    'client c reads every series in every group',
    'user admin, whom no client names, reads every series in every group',
  ]);
});
