// The WebAssembly module's label edits and its verdict on order, against maps and lists.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { decodeLabels, encodeLabels } from '../../../src/model/labels.ts';
import { editLabels, encodeEdits, type LabelEdit } from '../../../src/wire/labels.ts';
import { chunksOf, floats, seriesFrame } from '../../support/fake.ts';
import { forAll } from '../../support/property.ts';
import { compareLabelSets } from '../../support/protocol.ts';
import { arrivals } from './helpers.ts';

/** They begin one another, differ past the eighth byte, and have sizes of two bytes. */
const NAMES = ['A', 'a', 'aa', 'long_name_1', 'long_name_2', 'n'.repeat(130), '｡', '😀'];
const VALUES = ['1', '11', '2', 'long value 1', 'long value 2', 'v'.repeat(130), '｡', '😀'];
const chunks = chunksOf(floats({}, 2).samples);

const anyValue = fc.constantFrom(...VALUES);

/** Some of the names, each with a value of its own; about one in `oneIn` is there. */
const byName = <T>(value: fc.Arbitrary<T>, oneIn: number) => {
  const absent = { arbitrary: fc.constant(undefined), weight: 2 * (oneIn - 1) };
  const maybe = fc.oneof(absent, { arbitrary: value, weight: 2 });
  return fc
    .tuple(...NAMES.map(() => maybe))
    .map((values) => NAMES.flatMap((name, i) => (values[i] ? [[name, values[i]] as const] : [])));
};

const anyLabels = byName(anyValue, 2.5).map(Object.fromEntries);

const anyEdits: fc.Arbitrary<LabelEdit[]> = byName(
  fc.record({
    value: fc.option(anyValue, { nil: '', freq: 5 }),
    served: fc.boolean(),
    remove: fc.constantFrom('never', 'external', 'always'),
  }),
  4,
).map((entries) =>
  entries.map(([name, edit]) => ({ ...edit, name, served: edit.served && edit.value !== '' })),
);

function edited(labels: Record<string, string>, edits: readonly LabelEdit[]) {
  const result = { ...labels };
  let isSurprising = false;
  for (const { name, value, served, remove } of edits) {
    const isOwn = name in labels && !(served && labels[name] === value);
    isSurprising ||= isOwn || (served && !(name in labels));
    if (isOwn ? remove === 'always' : remove !== 'never') delete result[name];
    else if (!isOwn && value !== '') result[name] = value;
  }
  return { result, isSurprising };
}

test('labels are edited alike in a stream and alone', () => {
  const anySets = fc.array(anyLabels, { minLength: 1, maxLength: 20, size: 'max' });
  forAll(fc.tuple(anyEdits, anySets), 300, ([edits, sets]) => {
    const body = Buffer.concat(sets.map((labels) => seriesFrame(labels, chunks)));
    const streamed = arrivals(body, { edits: encodeEdits(edits) });
    sets.forEach((labels, i) => {
      const { result, isSurprising } = edited(labels, edits);
      const alone = editLabels(encodeLabels(Object.entries(labels)), encodeEdits(edits));
      for (const got of [streamed[i], alone]) {
        assert.deepEqual(got.labels, encodeLabels(Object.entries(result)));
        assert.deepEqual(
          got.received && Object.fromEntries(decodeLabels(got.received)),
          isSurprising ? labels : undefined,
        );
      }
    });
  });
});

test('a series is said to follow the one before exactly where it is greater', () => {
  const anySet = anyLabels.map((labels) => ({ a: '1', ...labels }));
  // Sets that differ in one label at the most are the hardest to tell apart.
  const near = fc
    .tuple(anySet, fc.constantFrom(...NAMES), anyValue)
    .map(([labels, name, value]) => [labels, { ...labels, [name]: value }]);
  const pairs = fc.oneof({ arbitrary: near, weight: 2 }, fc.tuple(anySet, anySet));
  forAll(pairs, 3000, (pair) => {
    const [first, second] = arrivals(Buffer.concat(pair.map((each) => seriesFrame(each, chunks))));
    const want = compareLabelSets(pair[0], pair[1]) < 0 ? first.labels : undefined;
    assert.equal(second.follows, want);
  });
});

test('a block may have more series, and a series more chunks, than the WebAssembly module has rows', () => {
  const many = chunksOf(floats({}, 700).samples, 1);
  const frames = Array.from({ length: 700 }, (_, i) =>
    seriesFrame({ i: String(i) }, i === 300 ? many : chunks),
  );
  assert.deepEqual(
    arrivals(Buffer.concat(frames)).map((each) => [
      decodeLabels(each.labels).get('i'),
      each.chunks.count,
    ]),
    frames.map((_, i) => [String(i), i === 300 ? 700 : 1]),
  );
});
