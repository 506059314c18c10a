import assert from 'node:assert/strict';
import { test } from 'node:test';
import { api } from '../../support/api.ts';
import { manySeries, startFake } from '../../support/fake.ts';
import { group, startGateway } from '../../support/gateway.ts';
import { m } from '../../support/stacks/exact.ts';

const warnings = ['results truncated due to limit'];
const series = [m('1', { job: 'a' }), m('1', { job: 'b', source: 'kafka' })];

function startUndiscovered(t, fake, config = {}) {
  const settings = { labels: { source: 'mimir' }, discover_labels: false };
  return startGateway(t, { groups: [group('g', [fake], settings)], ...config });
}

test('with discover_labels: false, drop-downs are filled from the label API', async (t) => {
  const fake = await startFake(t, { series });
  const { url } = await startUndiscovered(t, fake);
  const jobs = async (selector) =>
    (await api(url, 'label/job/values', { 'match[]': selector })).data;
  assert.deepEqual((await api(url, 'label/source/values')).data, ['kafka', 'mimir']);
  assert.deepEqual(await jobs('m'), ['a', 'b']);
  assert.deepEqual(await jobs('{source="mimir"}'), ['a']);
  assert.deepEqual(await jobs('{source="kafka"}'), ['b']);
  assert.deepEqual(fake.reads, []);
});

test('where that API is missing, closed or a page, they are filled from series', async (t) => {
  for (const status of [404, 403, 302, 200]) {
    const fake = await startFake(t, {
      series,
      intercept: ({ method }, response) =>
        method === 'GET' && response.writeHead(status, { 'content-type': 'text/html' }).end('<p>'),
    });
    const { url } = await startUndiscovered(t, fake);
    assert.deepEqual((await api(url, 'label/job/values')).data, ['a', 'b'], String(status));
  }
});

test('limit is passed on, with one to spare', async (t) => {
  const limits = [];
  const stored = ['a', 'b', 'c'].map((job) => ({ __name__: 'm', job, ha: '1' }));
  const fake = await startFake(t, {
    intercept(request, response) {
      const { pathname, searchParams } = new URL(request.url, 'http://fake');
      limits.push(searchParams.get('limit'));
      const data = pathname.endsWith('series') ? stored : ['a', 'b', 'c'];
      return response.end(JSON.stringify({ status: 'success', data, warnings }));
    },
  });
  const { url } = await startUndiscovered(t, fake, { dedup: { replica_labels: ['ha'] } });
  const success = { code: 200, status: 'success', warnings };
  assert.deepEqual(await api(url, 'label/job/values', { limit: '2' }), {
    ...success,
    data: ['a', 'b'],
  });
  assert.deepEqual(await api(url, 'series', { 'match[]': 'm', limit: '2' }), {
    ...success,
    data: ['a', 'b'].map((job) => ({ __name__: 'm', job, source: 'mimir' })),
  });
  assert.deepEqual(limits, ['3', '3']);
});

test('a limit within limits.series is answered, however many series match', async (t) => {
  for (const version of ['2.42.0', '3.0.0']) {
    const fake = await startFake(t, { version, series: manySeries(200, 1) });
    const { url } = await startGateway(t, { groups: [group('g', [fake])], limits: { series: 10 } });
    const answer = await api(url, 'series', { 'match[]': 'm', limit: '10' });
    assert.deepEqual([answer.code, answer.data.length, answer.warnings], [200, 10, warnings]);
    assert.equal((await api(url, 'series', { 'match[]': 'm', limit: '11' })).code, 422);
  }
});
