import assert from 'node:assert/strict';
import { once } from 'node:events';
import { request } from 'node:http';
import { text } from 'node:stream/consumers';
import { test } from 'node:test';
import { gzipSync } from 'node:zlib';
import { read, requestMessage } from '../../support/client.ts';
import { manySeries } from '../../support/fake.ts';
import { compress, encode, framed, uncompress } from '../../support/protocol.ts';
import { seeded } from '../../support/random.ts';
import { allFreed, assertComplete, startStack } from '../../support/stacks/faults.ts';
import { assertLimited } from './helpers.ts';

const series = manySeries(3);
const sound = requestMessage();
const withMatcher = (matcher: object) => ({
  body: compress(encode('ReadRequest', { queries: [{ endMs: 1, matchers: [matcher] }] })),
});

test('a bad request gets a 400 that names the cause, and no backend hears of it', async (t) => {
  const { a, gateway } = await startStack(t, { series });
  const cases = [
    ['no body', { body: Buffer.alloc(0) }, /has no body/],
    ['no Snappy', { body: sound }, /Snappy/],
    ['gzip', { body: gzipSync(sound) }, /Snappy/],
    ['JSON', { body: Buffer.from('{"query": "up"}') }, /Snappy/],
    ['a truncated block', { body: compress(sound).subarray(0, -3) }, /Snappy block is cut short/],
    [
      'a truncated Snappy stream',
      { body: framed(sound).subarray(0, -3) },
      /Snappy stream is cut short/,
    ],
    ['no protobuf', { body: compress(Buffer.from('not a message')) }, /protobuf/],
    ['a truncated message', { body: compress(sound.subarray(0, 20)) }, /protobuf/],
    ['an unknown response type', { type: [7] }, /accepted response types \(7\)/],
    ['endless response types', { type: Array(5000).fill(0) }, /too many response types/],
    ['an unknown operator', withMatcher({ type: 9, name: 'a' }), /unknown type 9/],
    ['a broken regex', withMatcher({ type: 2, name: 'job', value: '(' }), /job/],
    ['a regex beyond RE2', withMatcher({ type: 3, name: 'job', value: '(?=a)' }), /job/],
    ['a wrong dedup', { search: '?dedup=maybe' }, /dedup must be true or false/],
    ['a wrong on_failure', { search: '?on_failure=eror' }, /on_failure must be/],
  ] as const;
  for (const [name, options, cause] of cases) {
    const { status, text, headers } = await read(gateway.url, options);
    assert.equal(status, 400, name);
    assert.match(text, cause, name);
    assert.match(headers['content-type'], /^text\/plain/);
  }
  assert.equal(a.reads.length, 0);
  assert.equal(await gateway.metric('reads_total', { outcome: 'bad_request' }), cases.length);
  await allFreed(gateway);
});

test("Snappy's framing format serves in a request and in a backend's body", async (t) => {
  const many = manySeries(50, 200);
  const { gateway } = await startStack(t, {
    series: many,
    samplesOnly: true,
    onRead: ({ response, pieces }) => response.end(framed(uncompress(pieces[0]))),
  });
  assertComplete(await read(gateway.url, { body: framed(sound) }), many);
});

const noise = seeded(1).bytes(5000);
const long = requestMessage({ selector: `{a="${'x'.repeat(5000)}"}` });
const chunked = { headers: { 'transfer-encoding': 'chunked' } };

for (const [limit, value, status, ...requests] of [
  ['request_bytes', '1KiB', 413, { body: noise }, { body: noise, http: chunked }],
  ['decoded_request_bytes', '1KiB', 413, { body: compress(long) }, { body: framed(long) }],
  ['queries', 2, 422, { queries: [{}, {}, {}] }],
  ['matchers', 2, 422, { selector: 'm{a="1",b="2"}' }],
  [
    'regex_bytes',
    100,
    422,
    { selector: `{a=~"${'x'.repeat(101)}"}` },
    { selector: '{a=~"(x{20}){20}"}' },
  ],
  ['range', '1h', 422, { startMs: 0, endMs: 3_600_001 }, {}],
] as const) {
  test(`limits.${limit} refuses a request over it, and no other`, async (t) => {
    const { a, gateway } = await startStack(t, { series }, { limits: { [limit]: value } });
    for (const each of requests)
      await assertLimited(gateway, await read(gateway.url, each), status, limit);
    assert.equal(a.reads.length, 0);
    assertComplete(await read(gateway.url, { startMs: 0, endMs: 3_600_000 }), series);
  });
}

test('a small request that decodes to a great many objects is held to the memory budget', async (t) => {
  const { gateway } = await startStack(t, {}, { limits: { memory: '1MiB' } });
  const queries = Array(10).fill({ matchers: Array(1000).fill({}) });
  const body = compress(encode('ReadRequest', { queries }));
  await assertLimited(gateway, await read(gateway.url, { body }), 422, 'memory');
});

test('a body that never arrives is given up on', async (t) => {
  const { gateway } = await startStack(t, {}, { timeouts: { client_stall: '100ms' } });
  const sending = request(`${gateway.url}/api/v1/read`, { method: 'POST', agent: false });
  sending.on('error', () => {}).write('x');
  const [response] = await once(sending, 'response');
  assert.match(await text(response), /timeouts\.client_stall/);
  await allFreed(gateway);
});
