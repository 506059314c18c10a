import assert from 'node:assert/strict';
import { test } from 'node:test';
import { SeriesQueue } from '../../../../src/backend/stream/series-queue.ts';
import { CorruptCopyError } from '../../../../src/dedup/copy.ts';
import { UNCHANGED } from '../../../../src/dedup/decision.ts';
import { compareLabels, encodeLabels, labelValue } from '../../../../src/model/labels.ts';
import { Merge } from '../../../../src/read/merge/merge.ts';

const set = {};

/** A replica that has sent one series for each letter. A chunk holds just the replica's rank. */
function replicaOf(rank, letters, complete = true) {
  const queue = new SeriesQueue();
  for (const letter of letters)
    queue.push({ labels: encodeLabels([['n', letter]]), chunks: [{ rank }], variant: '' }, 1);
  const stream = {
    queue,
    get head() {
      return queue.head;
    },
    get ended() {
      return complete && queue.isEmpty;
    },
    shift: (count = 1) => queue.shift(count),
  };
  return { rank, set, plan: {}, streams: [stream] };
}

const concatenate = (_, copies) => ({
  chunks: copies.flatMap(({ chunks }) => chunks),
  samples: 0,
  decision: UNCHANGED,
});

function setUp(replicas, { admit = () => true, merge = concatenate } = {}) {
  const fanOut = {
    needsReview: true,
    review() {
      this.needsReview = false;
      return replicas;
    },
  };
  const subject = new Merge(fanOut, {
    order: compareLabels,
    stats: { samples: 0 },
    deduplicator: { merge },
    admit,
    lease: { budget: { limit: Infinity } },
    checkSize() {},
  });
  return {
    failOver(...live) {
      replicas = live;
      fanOut.needsReview = true;
    },
    /** Each series as its letter and the ranks of its copies, then why the batch ended. */
    fill() {
      const batch = [];
      const result = subject.fill(batch);
      return [
        ...batch.map(
          ({ labels, chunks }) => labelValue(labels, 'n') + chunks.map(({ rank }) => rank).join(''),
        ),
        result,
      ].join(' ');
    },
  };
}

test("gives each label set once, in order, with the leader's copy first", () => {
  assert.equal(setUp([replicaOf(1, 'abd'), replicaOf(0, 'bcd')]).fill(), 'a1 b01 c0 d01 done');
});

test('holds a series back while a replica could still send a lesser one', () => {
  assert.equal(setUp([replicaOf(0, 'abc'), replicaOf(1, 'a', false)]).fill(), 'a01 starved');
});

test('a replica that takes over skips the series that have gone out', () => {
  const { fill, failOver } = setUp([replicaOf(0, 'ab', false)]);
  assert.equal(fill(), 'a0 b0 starved');
  failOver(replicaOf(1, 'abcd'));
  assert.equal(fill(), 'c1 d1 done');
});

test('leaves out a series that is not admitted', () => {
  const admit = (labels) => labelValue(labels, 'n') !== 'b';
  assert.equal(setUp([replicaOf(0, 'abc')], { admit }).fill(), 'a0 c0 done');
});

test('fails the replica of a corrupt copy, and merges the series again without it', () => {
  const [leader, peer] = [replicaOf(0, 'ab'), replicaOf(1, 'ab')];
  const merge = (labels, copies) => {
    if (copies[0].replica === leader) throw new CorruptCopyError(copies[0], new Error('bad chunk'));
    return concatenate(labels, copies);
  };
  const { fill, failOver } = setUp([leader, peer], { merge });
  leader.streams[0].fail = () => failOver(peer);
  assert.equal(fill(), 'a1 b1 done');
});
