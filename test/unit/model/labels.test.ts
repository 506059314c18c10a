import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { decodeLabels, encodeLabels, labelValue, orderWithout } from '../../../src/model/labels.ts';
import { forAll } from '../../support/property.ts';
import { compareLabelSets } from '../../support/protocol.ts';

const TEXTS = ['a', 'aa', 'b', '\n', '\ufeffa', '｡', '😀', 'a'.repeat(127), 'a'.repeat(20_000)];
const encode = (labels) => encodeLabels(Object.entries(labels));

test('label sets are ordered by UTF-8 bytes, with or without some names', () => {
  const text = fc.constantFrom(...TEXTS);
  const anyLabels = fc.array(fc.tuple(text, text), { maxLength: 3 }).map(Object.fromEntries);
  const cases = fc.tuple(anyLabels, anyLabels, fc.boolean(), fc.constantFrom([], ['aa', '😀']));
  forAll(cases, 2000, ([a, other, isAlike, names]) => {
    const b = { ...(isAlike && a), ...other };
    const [left, right] = [a, b].map((labels) =>
      Object.fromEntries(Object.entries(labels).filter(([name]) => !names.includes(name))),
    );
    assert.equal(
      Math.sign(orderWithout(names)(encode(a), encode(b))),
      Math.sign(compareLabelSets(left, right)),
    );
  });
});

test('labels come back as they went in, but for empty ones', () => {
  const labels = Object.fromEntries(TEXTS.map((text) => [text, text]));
  const encoded = encode({ ...labels, empty: '' });
  assert.deepEqual(Object.fromEntries(decodeLabels(encoded)), labels);
  assert.deepEqual([labelValue(encoded, '😀'), labelValue(encoded, 'empty')], ['😀', '']);
});
