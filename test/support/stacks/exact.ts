import assert from 'node:assert/strict';
import { type ReadOptions, read } from '../client.ts';
import { type FakeOptions, startPair } from '../fake.ts';
import { startGateway } from '../gateway.ts';
import { parse } from '../notation.ts';
import { labelList } from '../protocol.ts';

export const TYPES = ['streamed', 'samples'] as const;

/** The series of an answer that must be complete. */
export async function readComplete({ url }: { url: string }, options: ReadOptions = {}) {
  const answer = await read(url, options);
  assert.ok(answer.complete, `${answer.status} ${answer.text}`);
  return answer.series;
}

/** Each series' labels but for its name, as `a=1,b=2`. */
export const labelsOf = (series) =>
  series.map(({ labels }) =>
    labelList(labels)
      .filter(({ name }) => name !== '__name__')
      .map(({ name, value }) => `${name}=${value}`)
      .join(),
  );

/** A series of the metric `m`, from samples or their notation. */
export const m = (samples, labels = {}) => ({
  labels: { __name__: 'm', ...labels },
  samples: typeof samples === 'string' ? parse(samples) : samples,
});

/** A gateway before the replicas `a` and `b`, where `b` is like `a` unless it has options of its own. */
export async function startStack(t, a: FakeOptions, b: FakeOptions = a, config = {}) {
  const pair = await startPair(t, { external: a.external }, without(a), without(b));
  const groups = [{ name: 'g', replicas: pair.map(({ url }) => url) }];
  return { ...(await startGateway(t, { groups, ...config })), pair };
}

const without = ({ external: _, ...rest }: FakeOptions) => rest;
