import assert from 'node:assert/strict';
import { test } from 'node:test';
import { read } from '../../support/client.ts';
import { floats, manySeries, seriesFrame } from '../../support/fake.ts';
import { group } from '../../support/gateway.ts';
import { eventually } from '../../support/net.ts';
import {
  allFreed,
  assertComplete,
  logged,
  startSettled,
  startStack,
} from '../../support/stacks/faults.ts';
import { FLOOD_SAMPLES, flood } from './flood.ts';
import { assertLimited, startBarePair } from './helpers.ts';

for (const [limit, value] of [
  ['series', 50],
  ['samples', 50 * FLOOD_SAMPLES],
] as const) {
  test(`limits.${limit} stops an endless answer and its backends`, async (t) => {
    const { pair, gateway } = await startBarePair(
      t,
      { onRead: flood() },
      { limits: { [limit]: value } },
    );
    await assertLimited(gateway, await read(gateway.url, { type: 'samples' }), 422, limit);
    assert.deepEqual(pair[0].reads[0].accepted, [1, 0], 'backends are read as streams');

    const aborted = await read(gateway.url, { selector: 'm', startMs: 0, endMs: 86_400_000 });
    assert.deepEqual([aborted.status, aborted.reset, aborted.unfinished], [200, true, true]);
    await allFreed(gateway, ...pair);
    const [, line, ...more] = logged(gateway, 'read');
    assert.deepEqual(
      [line.level, line.outcome, line.caller, more],
      ['info', 'limited', '127.0.0.1', []],
    );
    assert.match(line.queries[0].matchers, /\bm\b/);
    assert.match(`${line.queries[0].start} ${line.queries[0].end}`, /^1970-01-01T.* 1970-01-02T/);
    assert.equal(await gateway.metric('backend_errors_total'), 0);
  });
}

test('an answer exactly at the limits is complete, as replicas are counted once', async (t) => {
  const series = manySeries(10, 10);
  const { gateway } = await startStack(t, { series }, { limits: { series: 10, samples: 100 } });
  assertComplete(await read(gateway.url), series);
  await assertLimited(
    gateway,
    await read(gateway.url, { type: 'samples', queries: [{}, {}] }),
    422,
    'series',
  );
});

const long = [floats({ __name__: 'long' }, 5000)];

for (const [limit, status, options] of [
  ['frame_bytes', 503, {}],
  ['series_bytes', 422, { chunksPerFrame: 1 }],
  ['series_bytes', 422, { samplesOnly: true }],
] as const) {
  test(`limits.${limit} refuses a long series, with ${JSON.stringify(options)}`, async (t) => {
    const { gateway } = await startStack(
      t,
      { series: long, ...options },
      { limits: { [limit]: '4KiB' } },
    );
    await assertLimited(gateway, await read(gateway.url), status, limit);
    await allFreed(gateway);
  });
}

test('a limit fails the read even where the group is optional', async (t) => {
  const { pair } = await startBarePair(t, { series: long });
  const gateway = await startSettled(t, {
    groups: [group('extra', pair, { optional: true })],
    limits: { series_bytes: '4KiB' },
  });
  await assertLimited(gateway, await read(gateway.url), 422, 'series_bytes');
});

const small = { limits: { memory: '2MiB' } };

const endlessSeries = ({ response, pieces }) => {
  const more = () => response.destroyed || response.write(pieces[0], () => setImmediate(more));
  more();
};
const tinyChunks = ({ response }) =>
  response.end(seriesFrame({ a: 'b' }, Array(30_000).fill({ encoding: 1 })));

for (const [name, options, type] of [
  ['a SAMPLES answer', { onRead: flood() }, 'samples'],
  ['an endless series', { series: long, onRead: endlessSeries }, 'streamed'],
  [
    'an endless SAMPLES body',
    { series: long, samplesOnly: true, onRead: endlessSeries },
    'streamed',
  ],
  ['a series too long to decode', { series: [floats({ __name__: 'm' }, 70_000)] }, 'samples'],
  ['a frame of tiny chunks', { onRead: tinyChunks }, 'streamed'],
] as const) {
  test(`limits.memory stops ${name}`, async (t) => {
    const { pair, gateway } = await startBarePair(t, options, small);
    const answer = await read(gateway.url, { type });
    await assertLimited(gateway, answer, 422, 'memory');
    await allFreed(gateway, ...pair);
  });
}

test('every read leaves one line, at info only where it was slow', async (t) => {
  const series = manySeries(3);
  for (const [slow_read, level] of [
    ['1h', 'debug'],
    ['0s', 'info'],
  ]) {
    const { a, b, gateway } = await startStack(t, { series }, { timeouts: { slow_read } });
    const { body } = await read(gateway.url);
    const [line, ...more] = await eventually(
      'the line',
      () => logged(gateway, 'read')[0] && logged(gateway, 'read'),
    );
    assert.deepEqual(
      [line.level, line.outcome, line.series, line.samples, line.bytes, more],
      [level, 'success', 3, 30, body.length, []],
    );
    assert.deepEqual(
      line.backends.map(({ backend }) => backend),
      [a.url, b.url],
    );
  }
});
