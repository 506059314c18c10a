// The aggregations in Prometheus's own PromQL test files, with and without pushdown.
// promql-suite.interop.ts holds the ordinary path to the files' expectations.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { createInterface } from 'node:readline';
import { test } from 'node:test';
import { group } from '../support/gateway.ts';
import { tempFolder } from '../support/net.ts';
import { buildOracleTests } from '../support/oracle.ts';
import { PROMETHEUS } from '../support/prometheus.ts';
import { assertSame, serveWithPushdown } from '../support/pushdown.ts';
import { requireTool } from '../support/require-tool.ts';

const AGGREGATES = /\b(sum|count|min|max|avg|group)\b/i;
/** A simple aggregation of a selector. Unless there are histograms, it must be pushed down. */
const PLAIN = /^(sum|count|min|max|group) *(by|without) *\([a-z, ]*\) *\(\w+(\{[^}]*\})?\)$/i;

const skip =
  !/version 3\./.test(requireTool(PROMETHEUS, 'prometheus')) &&
  'the replica is a Prometheus 3, so the reader must be one too';

test("Prometheus's PromQL tests with pushdown", { skip, timeout: 600_000 }, async (t) => {
  const child = spawn(await buildOracleTests(), ['-test.run=^TestPushdown$'], {
    env: { ...process.env, PROMQL_PUSHDOWN: '1', TMPDIR: tempFolder(t) },
    stdio: ['pipe', 'pipe', 'inherit'],
  });
  t.after(() => child.kill());
  let gateway: Awaited<ReturnType<typeof serveWithPushdown>>;
  const outcomes: Record<string, number> = {};
  const differences: string[] = [];
  const compare = async (parameters) => {
    const what = JSON.stringify(parameters);
    const answer = await gateway.ask(parameters);
    const { outcome = 'refused' } = answer;
    outcomes[outcome] = (outcomes[outcome] ?? 0) + 1;
    if (outcome === 'no_aggregation' && !PLAIN.test(parameters.query)) return;
    const ordinary = await gateway.ask({ ...parameters, pushdown: 'false' });
    try {
      assertSame(answer, ordinary, what);
      if (PLAIN.test(parameters.query))
        assert.match(outcome, /^(pushed|histograms|warning)$/, `${what}: ${outcome}`);
    } catch (error) {
      differences.push(error.message);
    }
  };

  let last = '';
  for await (last of createInterface(child.stdout)) {
    if (!last.startsWith('{"')) continue;
    const message = JSON.parse(last);
    if (message.url)
      gateway = await serveWithPushdown(t, { groups: [group('one', [message.url])] });
    // The files' queries are asked again with an @, which is never pushed down.
    else if (AGGREGATES.test(message.query) && !message.query.includes('@')) await compare(message);
    child.stdin.write('\n');
  }
  t.diagnostic(JSON.stringify(outcomes));
  assert.match(last, /^(PASS|FAIL)$/, 'the files were gone through to the end');
  assert.deepEqual(differences, []);
  assert.ok(outcomes.pushed > 200, JSON.stringify(outcomes));
});
