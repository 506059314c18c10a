import assert from 'node:assert/strict';
import { test } from 'node:test';
import { encodeLabels } from '../../../src/model/labels.ts';
import { isNamed } from '../../../src/read/coverage/answer.ts';
import { writeFrames } from '../../../src/wire/chunked.ts';
import { Writer } from '../../../src/wire/protobuf.ts';
import { chunksOf, floats, startFake, startPair } from '../../support/fake.ts';
import { pod, shardLabels, startFakeKubernetes } from '../../support/fake-kubernetes.ts';
import { group, startGateway } from '../../support/gateway.ts';
import { eventually, freePort } from '../../support/net.ts';

const up = (job: string, from = 0, to = 0) => {
  const { labels, samples } = floats({ __name__: 'up', job }, 400, { value: () => 1 });
  return { labels, samples: samples.toSpliced(from, to - from) };
};
const times = (gaps) => gaps.map(({ start, end, targets }) => [start, end, targets]);

async function ask(url: string, more = '', token = 'all') {
  const response = await fetch(`${url}/api/v1/coverage`, {
    method: 'POST',
    headers: { authorization: `Bearer ${token}` },
    body: new URLSearchParams(`${more}&start=0&end=6000`),
  });
  return { code: response.status, ...(await response.json()) };
}

test('the coverage route', async (t) => {
  const [a, b] = await startPair(
    t,
    { external: { site: 'eu' } },
    { series: [up('db', 40, 80), up('node', 40, 80)] },
    { series: [up('db', 72, 100), up('new'), up('node', 72, 100)] },
  );
  const { url } = await startGateway(t, {
    groups: [group('g', [a, b])],
    clients: [
      { name: 'all', bearer_token: 'all' },
      { name: 'db', bearer_token: 'db', matchers: 'job="db"' },
    ],
  });

  await t.test('lists gaps and drift', async () => {
    const [{ replicas, gaps, targets, labels, firstScrape, restricted }] = (await ask(url)).data;
    assert.deepEqual([labels, firstScrape, restricted], [{ site: 'eu' }, 0, undefined]);
    assert.deepEqual([times(replicas[0].gaps), times(gaps)], [[[600, 1200, 2]], [[1080, 1200, 2]]]);
    assert.equal(targets, 3);
    assert.deepEqual(replicas[1].drift, { targets: 1, examples: ['up{job="new", site="eu"}'] });
    for (const name of [a.url, new URL(a.url).host, 'a', 'replica=a'])
      assert.deepEqual(
        replicas.map((replica) => isNamed(replica, name)),
        [true, false],
      );
  });

  await t.test('counts a target once, however many selectors match it', async () => {
    const { data } = await ask(url, 'match[]={job="db"}&match[]=up{site="eu",job=~"db|node"}');
    assert.deepEqual(times(data[0].gaps), [[1080, 1200, 2]]);
    assert.deepEqual((await ask(url, 'match[]={site="us"}')).data, []);
  });

  await t.test('a replica without the selected targets does not look wiped', async () => {
    const [{ replicas }] = (await ask(url, 'match[]={job="new"}')).data;
    assert.deepEqual([replicas[0].gaps, replicas[1].drift.targets], [[], 1]);
  });

  await t.test('a bound client sees its own targets, and no address', async () => {
    const { data } = await ask(url, '', 'db');
    assert.deepEqual(times(data[0].gaps), [[1080, 1200, 1]]);
    assert.equal(data[0].restricted, true);
    assert.doesNotMatch(JSON.stringify(data), /127\.0|node|new/);
  });

  await t.test('refuses bad parameters', async () => {
    for (const more of ['start=x', 'start=7000', 'start=9e9', 'match[]=load', 'match[]={'])
      assert.equal((await ask(url, more)).code, 400, more);
  });

  await t.test('a replica with a corrupt chunk is unknown', async () => {
    const { labels, samples } = up('db');
    const chunks = chunksOf(samples);
    chunks[1] = { ...chunks[1], data: chunks[1].data.subarray(0, 12) };
    const writer = new Writer(4096);
    const all = Object.entries({ ...labels, replica: 'a', site: 'eu' });
    writeFrames(writer, [{ labels: encodeLabels(all), chunks }], 0);
    a.options.onRead = ({ response }) => response.end(writer.take());
    const [{ replicas }] = (await ask(url, 'match[]={job="db"}')).data;
    assert.match(replicas[0].error, /chunk ends early/);
    assert.deepEqual(
      replicas.map(({ holdsEverything }) => holdsEverything),
      [null, null],
    );
  });

  await t.test('a replica that breaks off is unknown, and a set without any fails', async () => {
    a.options.onRead = ({ response, pieces }) =>
      response.write(pieces[0], () => response.destroy());
    const [{ replicas }] = (await ask(url, 'match[]={job=~"db|node"}')).data;
    assert.ok(replicas[0].error);
    assert.deepEqual([replicas[0].holdsEverything, replicas[0].gaps], [null, []]);
    assert.notEqual(replicas[1].holdsEverything, true);
    b.options.onRead = a.options.onRead;
    assert.equal((await ask(url)).code, 503);
  });
});

test('coverage lists a backend that has never answered, and an optional set that is down', async (t) => {
  const a = await startFake(t, { series: [up('db')], external: { replica: 'a' } });
  const [peer, other] = [await freePort(), await freePort()].map(
    (port) => `http://127.0.0.1:${port}`,
  );
  const groups = [group('g', [a, peer]), group('far', [other], { optional: true })];
  const { data, warnings } = await ask((await startGateway(t, { groups })).url);
  const verdicts = ({ replicas }) =>
    replicas.map(({ url, error, holdsEverything }) => [url, Boolean(error), holdsEverything]);
  assert.deepEqual(data.map(verdicts), [
    [
      [a.url, false, null],
      [peer, true, null],
    ],
    [[other, true, null]],
  ]);
  assert.ok(data[1].error);
  assert.match(warnings[0], /optional group far is missing/);
});

test('no replica holds everything while a pod of its set is down', async (t) => {
  const [a, b] = await startPair(t, {}, { series: [up('db')] }, { series: [up('db')] });
  const labels = shardLabels(0);
  const pods = [pod('p-0', a, { labels }), pod('p-1', b, { labels })];
  const api = await startFakeKubernetes(t, [...pods, pod('p-2', undefined, { labels })]);
  const kubernetes = { namespaces: 'mon', api_server: { url: api.url } };
  const { url } = await startGateway(t, { groups: [{ name: 'g', kubernetes }] });
  const replicas = async () => (await ask(url)).data[0].replicas;
  const verdicts = async () => (await replicas()).map(({ holdsEverything }) => holdsEverything);
  assert.deepEqual(await verdicts(), [null, null, null]);
  const status = { conditions: [{ type: 'Ready', status: 'False' }] };
  api.put(pod('p-1', b, { labels, status }));
  await eventually('the pod to be down', async () => /not ready/.test((await replicas())[1].error));
  assert.deepEqual(await verdicts(), [null, null, null]);
});
