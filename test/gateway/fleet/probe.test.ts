import assert from 'node:assert/strict';
import { test } from 'node:test';
import { probe } from '../../../src/fleet/probe.ts';
import { chunksOf, manySeries, seriesFrame, startFake } from '../../support/fake.ts';
import { startGateway } from '../../support/gateway.ts';

test('a probe needs only the start of a long answer, and holds nothing afterwards', async (t) => {
  const chunks = chunksOf(manySeries(1)[0].samples);
  const frames = Array.from({ length: 200 }, (_, i) =>
    seriesFrame({ __name__: 'up', instance: String(i).padStart(10_000, '0') }, chunks),
  );
  const endless = await startFake(t, {
    series: [],
    onRead: ({ response }) => response.write(Buffer.concat(frames)),
  });
  const { gateway } = (await startGateway(t, [endless])).instance;
  const { responseType } = await probe(gateway.fleet.backends[0], 10_000);
  assert.equal(responseType, 'streamed');
  assert.equal(gateway.budget.used, 0);
});
