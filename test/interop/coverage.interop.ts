import assert from 'node:assert/strict';
import { test } from 'node:test';
import { floats } from '../support/fake.ts';
import { startGateway } from '../support/gateway.ts';
import { startPrometheus } from '../support/prometheus.ts';
import { STALE_HEX } from '../support/samples.ts';

test('coverage finds what two real servers missed', async (t) => {
  const start = Math.floor(Date.now() / 1000) - 3000;
  const [a, b] = await Promise.all(
    ['a', 'b'].map((replica) => startPrometheus(t, { external: { replica } })),
  );
  const up = (job: string, phase: number, value = (_: number) => 1) =>
    floats({ __name__: 'up', job }, 200, { startMs: (start + phase) * 1000, value });
  const ending = (phase: number, count: number) => {
    const { labels, samples } = up('ends', phase);
    return { labels, samples: [...samples.slice(0, count), { ...samples[count], v: STALE_HEX }] };
  };
  const jobs = ['x', 'y', 'z'];
  await a.write([
    ...jobs.map((job) => ({ ...up(job, 0), samples: up(job, 0).samples.toSpliced(40, 40) })),
    ending(0, 20),
  ]);
  await b.write([
    ...jobs.map((job) => up(job, 7, (i) => Number(job === 'z' || i < 72 || i >= 100))),
    ending(7, 21),
    up('drift', 7),
  ]);
  const { url } = await startGateway(t, [a, b]);
  const coverage = async (from: number) =>
    (await (await fetch(`${url}/api/v1/coverage?start=${start + from}`)).json()).data[0];
  const listed = ({ gaps }) =>
    gaps.map((gap) => `${gap.cause} ${gap.start - start}-${gap.end - start}×${gap.targets}`);

  const set = await coverage(0);
  assert.deepEqual([...set.replicas, set].map(listed), [
    ['away 600-1200×3'],
    ['unreachable 1087-1507×2'],
    ['unreachable 1087-1200×2'],
  ]);
  assert.deepEqual(set.replicas[1].drift.examples, ['up{job="drift"}']);
  assert.deepEqual(listed(await coverage(1100)), ['unreachable 1100-1200×2']);

  const verdictsOf = async (gateway: string) => {
    const { data } = await (await fetch(`${gateway}/api/v1/coverage`)).json();
    return data[0].replicas.map(({ error, holdsEverything }) => error ?? holdsEverything).join();
  };
  const twice = await startGateway(t, [a, a.url.replace('127.0.0.1', 'localhost')]);
  assert.match(await verdictsOf(twice.url), /^,seems to be the same server/);

  await b.reload({ remote_read: [{ url: `${a.url}/api/v1/read`, filter_external_labels: false }] });
  assert.match(await verdictsOf((await startGateway(t, [a, b])).url), /passes on the series of/);

  const alias = a.url.replace('127.0.0.1', 'localhost');
  await b.reload({
    remote_read: [
      { url: `${alias}/api/v1/read`, read_recent: true, filter_external_labels: false },
    ],
  });
  const chained = await startGateway(t, [a, b]);
  // The first read shows the gateway whose series these are.
  assert.doesNotMatch(await verdictsOf(chained.url), /true/);
  assert.match(await verdictsOf(chained.url), /passes on the series of/);

  await a.stop();
  const { replicas } = await coverage(0);
  assert.ok(replicas[0].error);
  assert.deepEqual(
    replicas.map(({ holdsEverything }) => holdsEverything),
    [null, null],
  );
});
