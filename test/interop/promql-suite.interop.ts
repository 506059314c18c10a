// Prometheus's own PromQL test files, read through the gateway from two identical replicas.
// Remote read itself fails some of the cases, so direct reads of one replica are the control.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, type TestContext, test } from 'node:test';
import { serveCli } from '../support/gateway.ts';
import { eventually, tempFolder } from '../support/net.ts';
import { buildOracleTests } from '../support/oracle.ts';

const CASE = /TestPromQL\/(direct|gateway)\/testdata\/([^/]+)\/line_(\d+)\//;

/** For each way of reading, whether each case passed. A case is named `file:line`. */
function verdictsIn(output: string) {
  const verdicts = { direct: new Map<string, boolean>(), gateway: new Map<string, boolean>() };
  for (const [, verdict, name] of output.matchAll(/^ *--- (PASS|FAIL): (\S+)/gm)) {
    const [, way, file, line] = CASE.exec(name) ?? [];
    if (way) verdicts[way].set(`${file}:${line}`, verdict === 'PASS');
  }
  return verdicts;
}

/** What the Go test printed while it ran a case through the gateway. */
function reportOn(output: string, id: string) {
  const start = `RUN   TestPromQL/gateway/testdata/${id.replace(':', '/line_')}/`;
  return output.split(/^=== /m).find((part) => part.startsWith(start));
}

async function runSuite(t: TestContext, storage: string, chunks: object) {
  const child = spawn(await buildOracleTests(), ['-test.run=^TestPromQL$', '-test.v'], {
    env: { ...process.env, PROMQL_STORAGE: storage, TMPDIR: tempFolder(t) },
    signal: t.signal,
  });
  let output = '';
  for (const stream of [child.stdout, child.stderr]) {
    stream.setEncoding('utf8').on('data', (text) => {
      output += text;
    });
  }
  const closed = once(child, 'close');
  const [, a, b] = await eventually('the replicas', () => /^replicas (\S+) (\S+)\n/m.exec(output));
  const config = { groups: [{ name: 'pair', replicas: [a, b] }], chunks };
  const file = join(tempFolder(t), 'promweave.yml');
  writeFileSync(file, JSON.stringify(config));
  const gateway = await serveCli(t, [`--config.file=${file}`]);
  child.stdin.end(`${gateway.url}\n`);
  await closed;
  // The exit code says nothing, as some cases always fail. A run that panics lacks this last line.
  assert.match(output.slice(-4000), /^(PASS|FAIL)\n$(?!.)/ms);
  return { output, ...verdictsIn(output) };
}

const runs = [
  { title: 'in the classic encodings', storage: 'classic', chunks: {} },
  {
    title: 'in the encodings with start timestamps',
    storage: 'start-timestamps',
    chunks: { start_timestamps: 'keep' },
  },
];

// A run asks one query at a time, so two at once take little longer than one.
describe("Prometheus's PromQL tests", { concurrency: true }, () => {
  for (const { title, storage, chunks } of runs) {
    test(`stored ${title}`, { timeout: 900_000 }, async (t) => {
      const { output, direct, gateway } = await runSuite(t, storage, chunks);
      const passing = (verdicts) => [...verdicts.keys()].filter((id) => verdicts.get(id));
      const control = passing(direct);
      const lost = control.filter((id) => !gateway.get(id));
      t.diagnostic(
        `of ${direct.size} cases, ${control.length} pass directly, ` +
          `${passing(gateway).length} through the gateway, and ${control.length - lost.length} in both`,
      );

      assert.ok(direct.size > 2000, `only ${direct.size} cases ran`);
      assert.ok(control.length > 0.9 * direct.size, `only ${control.length} pass in the control`);
      const reports = lost.slice(0, 5).map((id) => reportOn(output, id));
      assert.deepEqual(lost, [], `these pass only directly: ${lost}\n${reports.join('')}`);
    });
  }
});
