// The reads of a PromQL query share its deadlines, and end with it.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { api } from '../support/api.ts';
import { floats, startFake } from '../support/fake.ts';
import { group } from '../support/gateway.ts';
import { eventually } from '../support/net.ts';
import { serveWithReader } from '../support/reader.ts';

const NAMES = Array.from({ length: 10 }, (_, i) => `m${i}`);
const series = NAMES.map((name) => floats({ __name__: name }, 5));
const sumOf = (count: number) =>
  NAMES.slice(0, count)
    .map((name) => `count(${name})`)
    .join(' + ');
const isForQuery = ({ matchers }) => matchers.some(({ value }) => NAMES.includes(value));

/** A backend whose reads are left to `onRead` from the returned function's call on. */
async function startTroubled(t, external) {
  const fake = await startFake(t, { series, external });
  const open = new Set();
  const hang = () => {
    fake.options.onRead = ({ response, sound }) => {
      if (!isForQuery(fake.reads.at(-1))) return sound();
      open.add(response);
      response.on('close', () => open.delete(response));
    };
  };
  return { ...fake, open, hang, asked: () => fake.reads.filter(isForQuery).length };
}

async function start(t, extraSettings: object, more: object = {}) {
  const main = await startFake(t, { series, external: { site: 'main' } });
  const extra = await startTroubled(t, { site: 'extra' });
  const groups = [group('main', [main]), group('extra', [extra], extraSettings)];
  const gateway = await serveWithReader(t, { groups, ...more });
  const ask = (query: string) => api(gateway.url, 'query', { query, time: '60' });
  return { ...gateway, main, extra, ask };
}

test('a hung optional group costs a query its timeout once, and a warning', async (t) => {
  const { extra, ask } = await start(t, { optional: true, timeout: '2s' });
  extra.hang();
  const { code, data, warnings } = await ask(sumOf(5));
  assert.equal(code, 200);
  assert.equal(data.result[0].value[1], '5');
  assert.match(warnings.join(), /the optional group extra is missing/);
  assert.equal(extra.asked(), 1);
});

test('a hung required group ends a query with its first failed read', async (t) => {
  const { main, extra, ask } = await start(t, { timeout: '2s' });
  extra.hang();
  const { code, error } = await ask(sumOf(10));
  assert.equal(code, 503);
  assert.match(error, /no complete answer within 2s \(the group's timeout\)/);
  assert.deepEqual([extra.asked(), main.reads.filter(isForQuery).length], [1, 1]);
});

test('a query that hits a limit lets go of the backends at once', async (t) => {
  const { main, extra, ask, metric } = await start(t, {}, { limits: { series: 1 } });
  extra.hang();
  extra.options.onRead = ({ response, pieces }) => {
    extra.open.add(response.on('close', () => extra.open.delete(response)));
    response.write(Buffer.concat(pieces));
  };
  const many = Array.from({ length: 50 }, (_, i) => floats({ __name__: 'm0', i: String(i) }, 5));
  main.options.series = extra.options.series = many;
  const { code, error } = await ask(sumOf(10));
  assert.equal(code, 422);
  assert.match(error, /limits\.series/);
  await eventually('no read', async () => (await metric('reads_in_flight')) === 0);
  await eventually('the backend to be let go', () => extra.open.size === 0);
  assert.equal(extra.asked(), 1);
});

test('a replica that straggles is waited for once in a query', async (t) => {
  const a = await startTroubled(t, { replica: 'a' });
  const b = await startFake(t, { series, external: { replica: 'b' } });
  const config = { groups: [group('pair', [a, b])], timeouts: { straggler: '1s' } };
  const { url } = await serveWithReader(t, config);
  a.hang();
  const { data, infos } = await api(url, 'query', { query: sumOf(5), time: '60' });
  assert.equal(data.result[0].value[1], '5');
  assert.equal(a.asked(), 1);
  assert.deepEqual([infos.length, infos[0].includes(a.url)], [1, true]);
  assert.match(infos[0], /timeouts\.straggler/);
});

test("the reader's own annotations pass, unless they tell of a read that it could not use", async (t) => {
  const { url, main, ask } = await start(t, {});
  const own = await api(url, 'query', { query: 'count(m0)', time: '60', stats: '1' });
  assert.deepEqual([own.code, own.data.result[0].value[1]], [200, '2']);
  // Prometheus 2 refuses this name after the gateway has sent it, and Prometheus 3 takes it.
  main.options.series = [floats({ __name__: 'odd', 'a.b': 'c' }, 5)];
  const { code, data, error } = await ask('odd');
  if (code === 200) assert.equal(data.result.length, 1);
  else assert.match(error, /the reader could not read all the data: invalid label name/);
});
