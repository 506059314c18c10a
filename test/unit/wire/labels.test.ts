// The WebAssembly module's label edits and its verdict on order, against maps and lists.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { decodeLabels, encodeLabels } from '../../../src/model/labels.ts';
import { editLabels, encodeEdits, type LabelEdit } from '../../../src/wire/labels.ts';
import { chunksOf, floats, seriesFrame } from '../../support/fake.ts';
import { compareLabelSets } from '../../support/protocol.ts';
import { type Random, seeded } from '../../support/random.ts';
import { arrivals } from './helpers.ts';

/** They begin one another, differ past the eighth byte, and have sizes of two bytes. */
const NAMES = ['A', 'a', 'aa', 'long_name_1', 'long_name_2', 'n'.repeat(130), '｡', '😀'];
const VALUES = ['1', '11', '2', 'long value 1', 'long value 2', 'v'.repeat(130), '｡', '😀'];
const chunks = chunksOf(floats({}, 2).samples);

const someLabels = (random: Random) =>
  Object.fromEntries(
    NAMES.filter(() => random.chance(0.4)).map((name) => [name, random.pick(VALUES)]),
  );

function someEdits(random: Random): LabelEdit[] {
  return NAMES.filter(() => random.chance(0.25)).map((name) => {
    const value = random.chance(0.2) ? '' : random.pick(VALUES);
    const remove = random.pick(['never', 'external', 'always'] as const);
    return { name, value, served: value !== '' && random.chance(0.6), remove };
  });
}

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
  for (let seed = 1; seed <= 300; seed++) {
    const random = seeded(seed);
    const edits = someEdits(random);
    const sets = Array.from({ length: 10 }, () => someLabels(random));
    const body = Buffer.concat(sets.map((labels) => seriesFrame(labels, chunks)));
    const streamed = arrivals(body, { edits: encodeEdits(edits) });
    sets.forEach((labels, i) => {
      const { result, isSurprising } = edited(labels, edits);
      const alone = editLabels(encodeLabels(Object.entries(labels)), encodeEdits(edits));
      for (const got of [streamed[i], alone]) {
        assert.deepEqual(got.labels, encodeLabels(Object.entries(result)), `seed ${seed}`);
        assert.deepEqual(
          got.received && Object.fromEntries(decodeLabels(got.received)),
          isSurprising ? labels : undefined,
          `seed ${seed}`,
        );
      }
    });
  }
});

test('a series is said to follow the one before exactly where it is greater', () => {
  const random = seeded(1);
  const sets = [{ a: '1' }];
  while (sets.length < 3000) {
    const near = { ...sets.at(-1), [random.pick(NAMES)]: random.pick(VALUES) };
    sets.push(random.chance(0.7) ? near : { ...someLabels(random), a: '1' });
  }
  for (let i = 1; i < sets.length; i++) {
    const pair = sets.slice(i - 1, i + 1);
    const [first, second] = arrivals(Buffer.concat(pair.map((each) => seriesFrame(each, chunks))));
    const want = compareLabelSets(pair[0], pair[1]) < 0 ? first.labels : undefined;
    assert.equal(second.follows, want, JSON.stringify(pair));
  }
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
