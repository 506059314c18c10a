import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { read } from '../support/client.ts';
import { manySeries, startPair } from '../support/fake.ts';
import { group, serveCli } from '../support/gateway.ts';
import { eventually, freePort, tempFolder } from '../support/net.ts';
import { startNginx } from './nginx.ts';

const READERS = 8;
const SERIES = 20;
const MAX_READS = 50_000;

for (const [name, changes, workers] of [
  ['as shipped', {}, 1],
  ['taking turns, with workers', { hash: null }, 2],
  ['that repeats no POST', { hash: null, proxy_next_upstream: null }, 1],
] as const) {
  test(`two gateways restarted in turn lose no read, behind an nginx ${name}`, async (t) => {
    const pair = await startPair(t, {
      series: manySeries(SERIES),
      // So that some reads are always in mid-stream.
      onRead({ response, pieces, sound }) {
        response.write(Buffer.concat(pieces.splice(0, SERIES / 2)));
        setTimeout(sound, 50);
      },
    });
    const file = join(tempFolder(t), 'promweave.yml');
    const config = { groups: [group('all', pair)], timeouts: { shutdown_delay: '300ms' } };
    writeFileSync(file, JSON.stringify(config));
    const start = (port: number) =>
      serveCli(t, [
        `--config.file=${file}`,
        `--web.listen-address=127.0.0.1:${port}`,
        `--workers=${workers}`,
      ]);
    const ports = [await freePort(), await freePort()];
    const gateways = await Promise.all(ports.map(start));
    const nginx = await startNginx(t, gateways, changes);

    let [reads, isOver] = [0, false];
    const lost = [];
    t.after(() => {
      isOver = true;
    });
    const readers = Array.from({ length: READERS }, async (_, i) => {
      const type = i % 4 ? 'streamed' : 'samples';
      while (!isOver && reads++ < MAX_READS) {
        const answer = await read(nginx.url, { type, http: { localAddress: `127.0.0.${i + 2}` } });
        if (!answer.complete || answer.series.length !== SERIES)
          lost.push({ status: answer.status, text: answer.text, series: answer.series.length });
      }
    });
    const moreReads = (goal = reads + 5 * READERS) => eventually('reads', () => reads > goal);

    for (const i of [0, 1]) {
      await moreReads();
      gateways[i].child.kill('SIGTERM');
      assert.equal((await gateways[i].exit).code, 0);
      gateways[i] = await start(ports[i]);
    }
    await moreReads();
    isOver = true;
    await Promise.all(readers);
    t.diagnostic(`${reads} reads`);
    assert.deepEqual(lost, []);
  });
}
