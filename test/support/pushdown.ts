import assert from 'node:assert/strict';
import { api } from './api.ts';
import { serveWithReader } from './reader.ts';

/** The gateway with pushdown on. `ask` gives an answer, and as its `outcome` whether it was pushed down. */
export async function serveWithPushdown(t, config: object) {
  const gateway = await serveWithReader(t, config, ['--query.pushdown']);
  const ask = async (parameters) => {
    const route = 'step' in parameters ? 'query_range' : 'query';
    const answer = await api(gateway.url, route, { ...parameters, report: 'true' });
    return { ...answer, outcome: answer.report?.pushdown?.outcome };
  };
  return { ...gateway, ask };
}

/** Every point of an answer, by its labels and time. */
function pointsOf({ data }) {
  const series = data?.resultType === 'scalar' ? [{ value: data.result }] : (data?.result ?? []);
  return new Map(
    series.flatMap(({ metric, value, values = [], histogram, histograms = [] }) =>
      [value, histogram, ...values, ...histograms]
        .filter(Boolean)
        .map(([time, point]) => [`${JSON.stringify(metric)} ${time}`, point.count ?? point]),
    ),
  );
}

/** A warning ends with its place in the query, which pushdown rewrites. */
const warningsOf = ({ warnings = [] }) =>
  warnings.map((warning) => warning.replace(/ \(\d+:\d+\)$/, '')).sort();

/** Equal but for the order of the series and the last digits of the values. */
export function assertSame(actual, expected, what: string) {
  assert.deepEqual(
    [what, actual.code, actual.error, warningsOf(actual)],
    [what, expected.code, expected.error, warningsOf(expected)],
  );
  const [got, wanted] = [pointsOf(actual), pointsOf(expected)];
  assert.deepEqual([...got.keys()].sort(), [...wanted.keys()].sort(), what);
  for (const [point, text] of wanted) {
    const isNear = Math.abs(got.get(point) - text) <= 1e-9 * Math.max(1, Math.abs(text));
    assert.ok(
      got.get(point) === text || isNear,
      `${what} at ${point}: ${got.get(point)}, not ${text}`,
    );
  }
}
