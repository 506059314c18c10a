import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { Sorter } from '../../../../src/backend/stream/sorter.ts';
import { compareLabels, decodeLabels, encodeLabels } from '../../../../src/model/labels.ts';

/** Each letter is a label name: 'az' is {a="1",z="1"}. */
const labelsOf = (names) => encodeLabels([...names].map((name) => [name, '1']));

function setUp({ sortAll = false, maxBytes = 100 } = {}) {
  const out = [];
  const sorter = new Sorter(compareLabels, sortAll, maxBytes, (series) => out.push(series));
  const push = (names, { chunk = names, variant = '', labels = labelsOf(names) } = {}) =>
    sorter.push({ labels, chunks: [chunk], variant, otherVariants: undefined, bytes: 1 });
  const names = () => out.map(({ labels }) => [...decodeLabels(labels).keys()].join(''));
  return { sorter, out, push, names };
}

test('releases a series only once a greater one has come', () => {
  const { push, names } = setUp();
  push('az');
  push('abz');
  assert.deepEqual(names(), []);
  push('bz');
  assert.deepEqual(names(), ['abz', 'az']);
});

test('joins the parts of a series, and keeps variants apart', () => {
  const { sorter, push, out } = setUp();
  push('a', { chunk: 'first' });
  push('a', { chunk: 'other', variant: 'b' });
  push('a', { chunk: 'second' });
  sorter.end();
  assert.deepEqual(
    out.map(({ chunks }) => chunks),
    [['first', 'second']],
  );
  assert.deepEqual(
    out[0].otherVariants.map(({ chunks }) => chunks),
    [['other']],
  );
});

test('refuses a series that sorts before one already released', () => {
  const { push } = setUp();
  push('b');
  push('c');
  assert.throws(() => push('a'), /out of order/);
});

test('refuses a series whose parts add up to more than the limit', () => {
  const { push } = setUp({ maxBytes: 1 });
  push('a');
  assert.throws(() => push('a'), /is over the/);
});

test('lets a block bypass it, and checks later series against the end of the block', () => {
  const { sorter, push, names } = setUp();
  const labels = labelsOf('a');
  push('a', { labels });
  assert.equal(sorter.skipTo(labelsOf('d'), labels), true);
  assert.deepEqual(names(), ['a']);
  assert.throws(() => push('c'), /out of order/);
});

const labelSets = fc.uniqueArray(fc.subarray([...'abdef']).map((names) => names.join('')));

test('mends the order of any sorted reply to which an external label was added', () => {
  const property = fc.property(labelSets, fc.constantFrom('c', 'z'), (stored, external) => {
    const sent = stored.toSorted().map((names) => [...names, external].sort().join(''));
    const { sorter, push, names } = setUp();
    for (const series of sent) push(series);
    sorter.end();
    assert.deepEqual(names(), sent.toSorted());
  });
  fc.assert(property, { seed: 1 });
});

test('sorts any order when it holds all', () => {
  const property = fc.property(labelSets, (sent) => {
    const { sorter, push, names } = setUp({ sortAll: true });
    for (const series of sent) push(series);
    sorter.end();
    assert.deepEqual(names(), sent.toSorted());
  });
  fc.assert(property, { seed: 1 });
});
