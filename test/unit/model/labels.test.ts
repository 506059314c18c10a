import assert from 'node:assert/strict';
import { test } from 'node:test';
import { decodeLabels, encodeLabels, labelValue, orderWithout } from '../../../src/model/labels.ts';
import { compareLabelSets } from '../../support/protocol.ts';
import { seeded } from '../../support/random.ts';

const TEXTS = ['a', 'aa', 'b', '\n', '\ufeffa', '｡', '😀', 'a'.repeat(127), 'a'.repeat(20_000)];
const encode = (labels) => encodeLabels(Object.entries(labels));

test('label sets are ordered by UTF-8 bytes, with or without some names', () => {
  const random = seeded(1);
  const draw = () =>
    Object.fromEntries(
      Array.from({ length: random.int(0, 3) }, () => [random.pick(TEXTS), random.pick(TEXTS)]),
    );
  for (let i = 0; i < 2000; i++) {
    const a = draw();
    const b = { ...(random.chance(0.5) && a), ...draw() };
    const names = random.pick([[], ['aa', '😀']]);
    const [left, right] = [a, b].map((labels) =>
      Object.fromEntries(Object.entries(labels).filter(([name]) => !names.includes(name))),
    );
    assert.equal(
      Math.sign(orderWithout(names)(encode(a), encode(b))),
      Math.sign(compareLabelSets(left, right)),
    );
  }
});

test('labels come back as they went in, but for empty ones', () => {
  const labels = Object.fromEntries(TEXTS.map((text) => [text, text]));
  const encoded = encode({ ...labels, empty: '' });
  assert.deepEqual(Object.fromEntries(decodeLabels(encoded)), labels);
  assert.deepEqual([labelValue(encoded, '😀'), labelValue(encoded, 'empty')], ['😀', '']);
});
