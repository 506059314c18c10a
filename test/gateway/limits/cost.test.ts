// Requests that would take the gateway from others. Their CPU time is checked in bench/reliability.
import assert from 'node:assert/strict';
import { request } from 'node:http';
import { connect } from 'node:net';
import { test } from 'node:test';
import { RE2JS } from 're2js';
import { parseForm } from '../../../src/http/body.ts';
import { listedValues } from '../../../src/model/matchers.ts';
import { read } from '../../support/client.ts';
import { manySeries } from '../../support/fake.ts';
import { eventually } from '../../support/net.ts';
import { compress, encode } from '../../support/protocol.ts';
import { seeded } from '../../support/random.ts';
import { assertComplete, startStack } from '../../support/stacks/faults.ts';

const series = manySeries(3);
const MIB = 1024 * 1024;
const bodyOf = (...queries) => ({
  body: compress(
    encode('ReadRequest', { queries: queries.map((matchers) => ({ endMs: 1, matchers })) }),
  ),
});

test('a costly request is refused briefly, with the limit that it broke', async (t) => {
  const { a, gateway } = await startStack(t, { series });
  const call = async (path: string, body?: string) => {
    const headers = { 'content-type': 'application/x-www-form-urlencoded' };
    const response = await fetch(gateway.url + path, {
      method: body ? 'POST' : 'GET',
      body,
      headers,
    });
    return { status: response.status, text: await response.text() };
  };
  const pattern = (value: string, name = 'a') =>
    read(gateway.url, bodyOf([{ type: 2, name, value }]));
  const selectors = (count: number, matchers: number) =>
    `match[]={${'a="",'.repeat(matchers)}}&`.repeat(count);
  for (const [send, status, cause] of [
    [() => call('/api/v1/labels', 'a&'.repeat(2 * MIB)), 422, /the form is over/],
    [() => call('/api/v1/labels', 'a&'.repeat(2000)), 422, /parameters; see limits.queries/],
    [() => call(`/?${'a&'.repeat(2000)}`), 422, /parameters; see limits.queries/],
    [() => call('/api/v1/series', selectors(30, 6500)), 422, /matchers in a query/],
    [() => call('/api/v1/series', selectors(11, 1000)), 422, /matchers in all/],
    [
      () => read(gateway.url, bodyOf(...Array(11).fill(Array(1000).fill({})))),
      422,
      /matchers in all/,
    ],
    [() => pattern(`(?i)${'[B-\\x{1e942}]'.repeat(1000)}`), 422, /too costly to compile/],
    [() => pattern('\\pL'.repeat(1000)), 422, /too costly to compile/],
    [() => pattern(`(${'a'.repeat(500)})(?i){1000}`), 422, /repeats written out/],
    [() => pattern(`(${'a'.repeat(500)}[[:alpha:](]){1000}`), 422, /repeats written out/],
    [() => pattern('(', 'n'.repeat(2 * MIB)), 422, /the queries are over/],
    [() => pattern(`(${'a'.repeat(9000)}`, 'n'.repeat(9000)), 400, /missing closing/],
    [() => call(`/api/v1/labels?a=${'a'.repeat(1.1 * MIB)}`), 431, /by POST/],
    [() => call(`/api/v1/label/${'a'.repeat(20_000)}/values`), 414, /path is over/],
  ] as const) {
    const answer = await send();
    assert.equal(answer.status, status, String(send));
    assert.match(answer.text, cause);
    assert.ok(answer.text.length < 500);
  }
  assert.equal(a.reads.length, 0);

  const all = Array.from({ length: 15_000 }, (_, i) => `pod-${i}\\\\.x`).join('|');
  const { status, text } = await call(
    `/api/v1/series?match[]=${encodeURIComponent(`{__name__=~".+",pod!~"(${all})"}`)}`,
  );
  assert.equal(status, 200, text);
  assert.equal(JSON.parse(text).data.length, series.length);
});

test('unfinished uploads give way to other reads', async (t) => {
  const { gateway } = await startStack(t, { series }, { limits: { memory: '8MiB' } });
  const statuses = [];
  for (const _ of [1, 2]) {
    const upload = request(`${gateway.url}/api/v1/read`, { method: 'POST', agent: false });
    upload.on('response', ({ statusCode }) => statuses.push(statusCode)).on('error', () => {});
    upload.write(Buffer.alloc(3.5 * MIB));
    t.after(() => upload.destroy());
  }
  await eventually('one upload to be refused', () =>
    gateway.metric('limit_exceeded_total', { limit: 'memory' }),
  );
  assertComplete(await read(gateway.url), series);
});

test('unfinished request heads are bounded together', async (t) => {
  const { gateway } = await startStack(t, { series });
  const sockets = Array.from({ length: 45 }, () => {
    const socket = connect(Number(new URL(gateway.url).port), '127.0.0.1').on('error', () => {});
    t.after(() => socket.destroy());
    socket.resume().write(`GET /?${'a'.repeat(MIB - 1024)}`);
    return socket;
  });
  await eventually(
    'the excess to be closed',
    () => sockets.filter((each) => each.closed).length >= 13,
  );
  assertComplete(await read(gateway.url), series);
  assert.equal(sockets.filter((each) => !each.closed).length, 32);
});

test('forms are read as by URLSearchParams, and lists of values as by RE2', () => {
  const random = seeded(1);
  const textOf = (parts: string[]) =>
    Array.from({ length: random.int(0, 6) }, () => random.pick(parts)).join('');
  for (let i = 0; i < 2000; i++) {
    const form = `a=${textOf(['a', '&a', '=', '+', '%', '%2B', '%c3%a9', '%4', 'g'])}`;
    assert.deepEqual(
      parseForm(form, { queries: 9 }).get('a'),
      new URLSearchParams(form).getAll('a'),
    );
    const pattern = textOf([
      'a',
      '|',
      '|',
      '(',
      ')',
      '(?:',
      '^',
      '$',
      '\\',
      '\\.',
      '\\|',
      '\\\\',
      '.',
    ]);
    const listed = listedValues(pattern);
    if (!listed) continue;
    const regex = RE2JS.compile(pattern);
    for (const value of [...listed, '', 'a', '.', '|', '\\'])
      assert.equal(listed.includes(value), regex.testExact(value), pattern);
  }
});
