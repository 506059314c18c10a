// One address that spreads requests over both replicas, as a Kubernetes Service does.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { read } from '../support/client.ts';
import { floats } from '../support/fake.ts';
import { startGateway } from '../support/gateway.ts';
import { eventually, freePort, tempFolder } from '../support/net.ts';
import { startPrometheus } from '../support/prometheus.ts';
import { requireTool } from '../support/require-tool.ts';
import { labelsOf } from '../support/stacks/exact.ts';

test('reads through a round robin give one label set, or blame the load balancer', async (t) => {
  requireTool('haproxy', 'haproxy', '-v');
  const pair = await Promise.all(
    ['a', 'b'].map((replica) => startPrometheus(t, { external: { replica } })),
  );
  const series = [floats({ __name__: 'm' }, 3), floats({ __name__: 'm', replica: 'db-0' }, 3)];
  for (const each of pair) await each.write(series);
  const address = `127.0.0.1:${await freePort()}`;
  const file = join(tempFolder(t), 'haproxy.cfg');
  const servers = pair.map(({ url }, i) => `  server s${i} ${new URL(url).host}\n`).join('');
  writeFileSync(
    file,
    `listen both\n  mode http\n  bind ${address}\n  balance roundrobin\n${servers}`,
  );
  const child = spawn('haproxy', ['-db', '-f', file], { stdio: 'ignore' });
  t.after(() => child.kill('SIGKILL') && once(child, 'exit'));
  await eventually('haproxy', async () => (await fetch(`http://${address}/-/ready`)).ok);

  const gateway = await startGateway(t, [`http://${address}`]);
  for (let i = 0; i < 20; i++) {
    // Shifts the rotation, so that reads and the calls after them meet in every order.
    if (i % 3 === 0) await fetch(`http://${address}/-/ready`);
    const answer = await read(gateway.url, { selector: 'm' });
    if (answer.complete) assert.deepEqual(labelsOf(answer.series), ['', 'replica=db-0']);
    else assert.match(answer.text, /load balancer/);
  }
});
