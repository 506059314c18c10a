import assert from 'node:assert/strict';
import { rmSync } from 'node:fs';
import { test } from 'node:test';
import { hashSync } from 'bcryptjs';
import { Passwords } from '../../../src/http/access/access.ts';
import { read } from '../../support/client.ts';
import { floats, startPair } from '../../support/fake.ts';
import { basic, namesAt, put, tempFile } from '../../support/fleets.ts';
import { group, startGateway } from '../../support/gateway.ts';

const HASH = hashSync('hunter2:ü', 4);
const as = (authorization?: string) => ({
  http: { headers: authorization ? { authorization } : {} },
});

test('a gateway with clients', async (t) => {
  const pairIn = (dc: string) =>
    startPair(t, {
      external: { dc },
      series: ['a', 'b'].map((team) => floats({ __name__: `${dc}_${team}`, team }, 3)),
    });
  const [eu, us] = await Promise.all([pairIn('eu'), pairIn('us')]);
  const tokenFile = tempFile(t, 'hunter2-file\n');
  const clients = [
    { name: 'rotating', bearer_token_file: tokenFile },
    { name: 'all', bearer_token: 'hunter2-all' },
    { name: 'eu', bearer_token: 'hunter2-eu', groups: ['eu'] },
    { name: 'none', bearer_token: 'hunter2-none', groups: [] },
    { name: 'a', bearer_token: 'hunter2-a', matchers: 'team="a"' },
    { name: 'us', bearer_token: 'hunter2-us', matchers: '{dc=~"u."}' },
    { name: 'user', basic_auth_user: 'bound', groups: 'us', matchers: ['{team="b"}'] },
  ];
  const { url, logs, metric } = await startGateway(
    t,
    { groups: [group('eu', eu), group('us', us)], clients, ignore_matchers: { team: 'a' } },
    {
      web: {
        basic_auth_users: { admin: HASH, bound: HASH },
        http_server_config: { headers: { 'X-Frame-Options': 'deny' } },
      },
    },
  );
  const ALL = 'eu_a eu_b us_a us_b';

  for (const [behaviour, authorization, wanted, more] of [
    ['a token reads all', 'bearer hunter2-all', ALL],
    ['so does a user who is no client', basic('admin', 'hunter2:ü'), ALL],
    ['a user may be bound', basic('bound', 'hunter2:ü'), 'us_b'],
    ['groups bind', 'Bearer hunter2-eu', 'eu_a eu_b'],
    ["another group's label finds nothing", 'Bearer hunter2-eu', '', { selector: '{dc="us"}' }],
    ['an empty list of groups is none', 'Bearer hunter2-none', ''],
    ['matchers bind, though ignore_matchers names them', 'Bearer hunter2-a', 'eu_a us_a'],
    ['on an external label too', 'Bearer hunter2-us', 'us_a us_b'],
    ['in SAMPLES too', 'Bearer hunter2-a', 'eu_a us_a', { type: 'samples' }],
    [
      'in every query',
      'Bearer hunter2-a',
      'eu_a us_a',
      { queries: [{ selector: '{team!="a"}' }, {}] },
    ],
    [
      'without deduplication too',
      'Bearer hunter2-a',
      'eu_a eu_a us_a us_a',
      { search: '?dedup=false' },
    ],
    ['no selector lifts them', 'Bearer hunter2-a', '', { selector: '{team="b"}' }],
    [
      'nor does naming a replica',
      'Bearer hunter2-a',
      'eu_a us_a',
      { selector: '{replica="b",team=~".*"}' },
    ],
  ] as const) {
    await t.test(behaviour, async () =>
      assert.equal(await namesAt(url, { ...as(authorization), ...more }), wanted),
    );
  }

  await t.test('anything else gets a 401, and is counted', async () => {
    const wrong = [
      undefined,
      'Bearer',
      'Bearer hunter2',
      'Basic !',
      'Digest hunter2-all',
      basic('admin', 'hunter2'),
      basic('constructor', 'hunter2:ü'),
    ];
    for (const authorization of wrong) {
      const { status, headers } = await read(url, as(authorization));
      assert.deepEqual([status, headers['www-authenticate']], [401, 'Basic realm="promweave"']);
    }
    assert.equal(await metric('access_denied_total'), wrong.length);
  });

  await t.test(
    'health routes are open, and /metrics is for clients that are not bound',
    async () => {
      const get = (path: string, authorization?: string) =>
        fetch(url + path, as(authorization).http);
      const answers = await Promise.all([
        get('/-/healthy'),
        get('/-/ready'),
        get('/metrics'),
        get('/metrics', 'Bearer hunter2-a'),
        get('/metrics', 'Bearer hunter2-all'),
      ]);
      assert.deepEqual(
        answers.map(({ status }) => status),
        [200, 200, 401, 403, 200],
      );
      assert.ok(answers.every(({ headers }) => headers.get('x-frame-options') === 'deny'));
    },
  );

  await t.test('a token file may rotate, and its loss locks out nobody else', async () => {
    assert.equal(await namesAt(url, as('Bearer hunter2-file')), ALL);
    put(tokenFile, 'hunter2-new');
    assert.match(await namesAt(url, as('Bearer hunter2-file')), /^401/);
    assert.equal(await namesAt(url, as('Bearer hunter2-new')), ALL);
    rmSync(tokenFile);
    assert.match(await namesAt(url, as('Bearer hunter2-new')), /^401/);
    assert.equal(await namesAt(url, as('Bearer hunter2-all')), ALL);
  });

  await t.test("an outage outside a client's groups is nothing to it", async () => {
    await Promise.all(us.map(({ stop }) => stop()));
    assert.equal(await namesAt(url, as('Bearer hunter2-eu')), 'eu_a eu_b');
  });

  await t.test('no credential reached a log or a backend', () =>
    assert.doesNotMatch(JSON.stringify([logs, eu[0].reads]), /hunter2|Basic /),
  );
});

test('a password that was right once waits for no bcrypt, even in a flood of wrong ones', async () => {
  const passwords = new Passwords();
  const check = (password: string, hash = HASH) => passwords.check({ u: hash }, 'u', password);
  assert.equal(await check('hunter2:ü'), true);
  const flood = Promise.allSettled(Array.from({ length: 40 }, (_, i) => check(`wrong ${i}`)));
  assert.equal(await Promise.race([check('hunter2:ü'), flood]), true);
  assert.equal((await flood).filter(({ status }) => status === 'rejected').length, 8);
  assert.equal(await check('hunter2:ü', hashSync('changed', 4)), false);
});
