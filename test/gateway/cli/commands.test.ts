import assert from 'node:assert/strict';
import { test } from 'node:test';
import { api } from '../../support/api.ts';
import { read } from '../../support/client.ts';
import { runCli } from '../../support/gateway.ts';
import { eventually } from '../../support/net.ts';

for (const command of ['serve', 'check', 'read', 'coverage', 'demo']) {
  test(`${command} --help has an example`, async (t) => {
    const { code, stdout } = await runCli(t, [command, '--help']).exit;
    assert.equal(code, 0);
    assert.match(stdout, new RegExp(`Example:\n  promweave ${command}`));
  });
}

test('the demo shows holes in each replica and none in the result, and keeps serving', async (t) => {
  const { output, child, exit } = runCli(t, ['demo', '--web.listen-address=127.0.0.1:0']);
  await eventually('the demo', () => output.stdout.includes('Ctrl-C'));
  assert.match(
    output.stdout,
    /replica a .*·.* 2 holes\n.*replica b .*·.* 2 holes\n.*promweave [^·]* 0 holes\n/,
  );
  const [, url] =
    /remote_read:\n {2}- url: (\S+)\/api\/v1\/read\n {4}read_recent: true/.exec(output.stdout) ??
    [];
  const { series } = await read(url, { selector: 'up{cluster="demo"}', type: 'samples' });
  assert.deepEqual(
    series.map(({ labels }) => labels.instance),
    ['web-1', 'web-2', 'web-3'],
  );
  assert.deepEqual((await api(url, 'labels')).data, ['__name__', 'cluster', 'instance', 'job']);
  const [page] = /\S+\/\?selector=\S+/.exec(output.stdout) ?? [];
  assert.match(await (await fetch(page)).text(), /samples filled/);
  assert.match(output.stdout, /█·+█+░+█+ {2}2 gaps\n.*█·+█+░+█+ {2}2 gaps\n.*█{60} {2}0 gaps/);
  const [timeline] = /\S+\/\?coverage=\S+/.exec(output.stdout) ?? [];
  assert.match(await (await fetch(timeline)).text(), /No replica can be wiped/);
  child.kill('SIGINT');
  assert.deepEqual([(await exit).code, output.stderr], [0, '']);
});
