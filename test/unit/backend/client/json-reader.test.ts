import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { JsonReader } from '../../../../src/backend/client/json-reader.ts';
import { forAll } from '../../../support/property.ts';

function parse(text: string, pieceBytes: number) {
  const [reader, bytes] = [new JsonReader(), Buffer.from(text)];
  for (let at = 0; at < bytes.length; at += pieceBytes)
    reader.push(bytes.subarray(at, at + pieceBytes));
  return reader.end();
}

function attempt(work: () => unknown) {
  try {
    return work();
  } catch {
    return Symbol.for('refused');
  }
}

test('any text, sound or cut into, in pieces of any size, gives what JSON.parse does', () => {
  const json = fc.json({ maxDepth: 5, stringUnit: fc.constantFrom(...'at0"\\[]{},é') });
  const cases = fc.tuple(json, json, fc.integer({ min: 1, max: 40 }), fc.nat());
  forAll(cases, 1000, ([a, b, pieceBytes, place]) => {
    const text = `{"data":[${a},{"at":${b}},[{}]],"0":${b}}`;
    const at = place % text.length;
    for (const each of [text, text.slice(0, at), text.slice(0, at) + text.slice(at + 1)])
      assert.deepEqual(
        attempt(() => parse(each, pieceBytes)),
        attempt(() => JSON.parse(each)),
      );
  });
});

test('endless nesting is refused', () =>
  assert.throws(() => parse(`${'[{"a":'.repeat(1e5)}1${'}]'.repeat(1e5)}`, 1000), /broken JSON/));
