import assert from 'node:assert/strict';
import { Readable } from 'node:stream';
import { json } from 'node:stream/consumers';
import { test } from 'node:test';
import { isFailedRead, reviewed } from '../../../src/promql/warnings.ts';
import { MemoryBudget } from '../../../src/runtime/memory-budget.ts';

test("added annotations go before the answer's own, whichever lists it has", async () => {
  const data = { infos: ['inner'], warnings: ['inner'] };
  const lists = (text: string) => [
    {},
    { warnings: [text] },
    { infos: [text] },
    { warnings: [text], infos: [text] },
  ];
  for (const own of lists('own')) {
    for (const added of lists('added')) {
      const answer = Readable.from([Buffer.from(JSON.stringify({ data, ...own }))]);
      const got = await json(
        reviewed(answer, new MemoryBudget(Infinity).lease(assert.fail), () => added),
      );
      assert.deepEqual(got.data, data);
      for (const key of ['warnings', 'infos'])
        assert.deepEqual(got[key] ?? [], [...(added[key] ?? []), ...(own[key] ?? [])]);
    }
  }
});

test('a failed read is told from other warnings', () => {
  for (const [warning, isFailure] of [
    ['remote_read: error sending request: connection refused', true],
    ['invalid label name: a.b', true],
    ['chunkedReader: message size exceeded the limit 5 bytes; got: 9 bytes', true],
    ['unexpected EOF', true],
    ['PromQL warning: bucket label "le" is malformed: context canceled', false],
    ['this parameter is deprecated', false],
  ] as const)
    assert.equal(isFailedRead(warning), isFailure, warning);
});
