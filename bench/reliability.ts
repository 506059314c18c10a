// The figures of docs/measurements.md on reliability. Needs Linux, Prometheus and a build.
// It fails on a wrong or failed read.
//
//   node --import tsx bench/reliability.ts [slow-client] [churn] [budget] [cost] [coverage]
//     [many-sets] [noisy-neighbour] [--megabytes=400,4000] [--rate=40] [--readers=200] [--seconds=300]
//     [--memory=64MiB] [--rounds=100] [--cpu-ms=500] [--sets=500] [--queries=1000]
import { parseArgs } from 'node:util';
import { overBudget } from './reliability/budget.ts';
import { churn } from './reliability/churn.ts';
import { requestCost } from './reliability/cost.ts';
import { coverageCost } from './reliability/coverage.ts';
import { manySets } from './reliability/many-sets.ts';
import { noisyNeighbour } from './reliability/noisy-neighbour.ts';
import { slowClient } from './reliability/slow-client.ts';

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    megabytes: { type: 'string', default: '400,4000' },
    rate: { type: 'string', default: '40' },
    readers: { type: 'string', default: '200' },
    seconds: { type: 'string', default: '300' },
    memory: { type: 'string', default: '64MiB' },
    rounds: { type: 'string', default: '100' },
    sets: { type: 'string', default: '500' },
    queries: { type: 'string', default: '1000' },
    'cpu-ms': { type: 'string', default: '500' },
  },
});

function positive(flag: string, text: string = values[flag]) {
  if (Number(text) > 0) return Number(text);
  throw new Error(`--${flag} takes a positive number, not "${text}"`);
}

function report(result: { right: boolean }) {
  console.log(JSON.stringify(result));
  if (!result.right) process.exitCode = 1;
}

const parts: Record<string, () => Promise<void>> = {
  async 'slow-client'() {
    for (const size of values.megabytes.split(','))
      report(await slowClient(positive('megabytes', size), positive('rate')));
  },
  async churn() {
    const { rows, total } = await churn(positive('readers'), positive('seconds'));
    console.table(rows);
    report(total);
  },
  async budget() {
    for await (const result of overBudget(values.memory)) report(result);
  },
  async coverage() {
    for await (const result of coverageCost()) report(result);
  },
  async 'many-sets'() {
    report(await manySets(positive('sets')));
  },
  async 'noisy-neighbour'() {
    report(await noisyNeighbour(positive('queries')));
  },
  async cost() {
    for (const result of await requestCost(positive('rounds'), positive('cpu-ms'))) report(result);
  },
};

const unknown = positionals.find((name) => !Object.hasOwn(parts, name));
if (unknown) throw new Error(`no part is named "${unknown}"; there are ${Object.keys(parts)}`);
for (const name of positionals.length > 0 ? positionals : Object.keys(parts)) {
  console.log(`# ${name}`);
  await parts[name]();
}
