// What a series is charged must not depend on the way that it takes through the gateway.
import assert from 'node:assert/strict';
import { finished } from 'node:stream/promises';
import { test } from 'node:test';
import { MAX_CHUNK_BYTES } from '../../../src/wasm/abi.ts';
import { openRead, read } from '../../support/client.ts';
import { chunksOf, floats, manySeries, seriesFrame, startFake } from '../../support/fake.ts';
import { group, startGateway } from '../../support/gateway.ts';
import { eventually } from '../../support/net.ts';
import { encode, frame, labelList } from '../../support/protocol.ts';
import { seeded } from '../../support/random.ts';

async function startOn(t, options, limits) {
  return startGateway(t, { groups: [group('g', [await startFake(t, options)])], limits });
}

const atOnce = ({ response, pieces }) => response.end(Buffer.concat(pieces));

for (const at of [0, 5, 9]) {
  test(`limits.series_bytes holds for series ${at} of a block`, async (t) => {
    const series = manySeries(10, 2);
    series[at] = floats(series[at].labels, 400);
    const options = { series, samplesPerChunk: 2, onRead: atOnce };
    const { status, text } = await read((await startOn(t, options, { series_bytes: '16KiB' })).url);
    assert.deepEqual([status, /limits\.series_bytes/.test(text)], [422, true]);
  });
}

test("fields that are passed over count toward a series' size", async (t) => {
  const sized = (tag, body) =>
    Buffer.concat([Buffer.of(tag, (body.length & 127) | 128, body.length >> 7), body]);
  const series = Buffer.concat([
    encode('ChunkedSeries', { labels: labelList({ __name__: 'm' }) }),
    sized(0x7a, Buffer.alloc(10_000)),
    encode('ChunkedSeries', { chunks: chunksOf(floats({}, 2).samples) }),
  ]);
  const onRead = ({ response }) => response.end(frame(sized(0x0a, series)));
  const statusAt = async (series_bytes) =>
    (await read((await startOn(t, { onRead }, { series_bytes })).url)).status;
  assert.deepEqual([await statusAt('8KiB'), await statusAt('16KiB')], [422, 200]);
});

test('a gapless series larger than the memory of the WebAssembly module passes without being decoded', async (t) => {
  const random = seeded(1);
  const count = 20_000;
  const [first] = chunksOf(
    floats({}, count, { startMs: 2 ** 40, intervalMs: 1, value: random.next }).samples,
    count,
  );
  const chunks = Array.from(
    { length: Math.ceil(MAX_CHUNK_BYTES / first.data.length) + 1 },
    (_, i) => {
      // A chunk's first time is a zigzag varint, in which the fourth byte counts 2^20 ms.
      const data = Buffer.from(first.data);
      data[2 + 3] += i & 127;
      data[2 + 4] += i >> 7;
      return { ...first, data, minMs: first.minMs + i * 2 ** 20, maxMs: first.maxMs + i * 2 ** 20 };
    },
  );
  const onRead = ({ response }) => response.end(seriesFrame({ __name__: 'm' }, chunks));
  const gateway = await startOn(t, { onRead }, { memory: '96MiB' });
  const response = await openRead(gateway.url);
  await finished(response.resume());
  assert.equal(response.statusCode, 200);
  await eventually(
    'the read to be counted',
    async () => (await gateway.metric('chunks_passed_total')) === chunks.length,
  );
  assert.equal(await gateway.metric('samples_total'), count * chunks.length);
});
