import assert from 'node:assert/strict';
import { test } from 'node:test';
import { SeriesQueue } from '../../../../src/backend/stream/series-queue.ts';
import { CorruptCopyError } from '../../../../src/dedup/copy.ts';
import { UNCHANGED } from '../../../../src/dedup/decision.ts';
import { compareLabels, encodeLabels, labelValue } from '../../../../src/model/labels.ts';
import { merge as mergeReplies } from '../../../../src/read/merge/merge.ts';
import { SeriesMerger } from '../../../../src/read/merge/series-merger.ts';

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
  return { rank, set, plan: {}, reply: { streams: [stream] } };
}

const concatenate = (_, copies) => ({
  chunks: copies.flatMap(({ chunks }) => chunks),
  samples: 0,
  decision: UNCHANGED,
});

function setUp(replicas, { filter = () => true, merge = concatenate } = {}) {
  const fanOut = {
    needsReview: true,
    review() {
      this.needsReview = false;
      return replicas;
    },
  };
  const stats = { samples: 0 };
  const lease = { budget: { limit: Infinity } };
  const merger = new SeriesMerger({ stats, lease, deduplicator: { merge } });
  const request = { signal: new AbortController().signal, report: { stats } };
  const batches = mergeReplies(fanOut, merger, compareLabels, request, filter);
  let [next, resume] = [undefined, () => {}];
  return {
    failOver(...live) {
      replicas = live;
      fanOut.needsReview = true;
    },
    /** Each series as its letter and the ranks of its copies, then why no more came. */
    async fill() {
      const starved = new Promise((resolve) => {
        fanOut.wait = () =>
          new Promise((wake) => {
            resume = wake;
            resolve({ starved: true });
          });
      });
      resume();
      const words = [];
      for (;;) {
        next ??= batches.next();
        const result = await Promise.race([next, starved]);
        if (result.starved || result.done)
          return [...words, result.done ? 'done' : 'starved'].join(' ');
        next = undefined;
        for (const { labels, chunks } of result.value)
          words.push(labelValue(labels, 'n') + chunks.map(({ rank }) => rank).join(''));
      }
    },
  };
}

test("gives each label set once, in order, with the leader's copy first", async () => {
  assert.equal(
    await setUp([replicaOf(1, 'abd'), replicaOf(0, 'bcd')]).fill(),
    'a1 b01 c0 d01 done',
  );
});

test('holds a series back while a replica could still send a lesser one', async () => {
  assert.equal(await setUp([replicaOf(0, 'abc'), replicaOf(1, 'a', false)]).fill(), 'a01 starved');
});

test('a replica that takes over skips the series that have gone out', async () => {
  const { fill, failOver } = setUp([replicaOf(0, 'ab', false)]);
  assert.equal(await fill(), 'a0 b0 starved');
  failOver(replicaOf(1, 'abcd'));
  assert.equal(await fill(), 'c1 d1 done');
});

test('leaves out a series that is not admitted', async () => {
  const filter = (labels) => labelValue(labels, 'n') !== 'b';
  assert.equal(await setUp([replicaOf(0, 'abc')], { filter }).fill(), 'a0 c0 done');
});

test('fails the replica of a corrupt copy, and merges the series again without it', async () => {
  const [leader, peer] = [replicaOf(0, 'ab'), replicaOf(1, 'ab')];
  const merge = (labels, copies) => {
    if (copies[0].replica === leader) throw new CorruptCopyError(copies[0], new Error('bad chunk'));
    return concatenate(labels, copies);
  };
  const { fill, failOver } = setUp([leader, peer], { merge });
  leader.reply.fail = () => failOver(peer);
  assert.equal(await fill(), 'a1 b1 done');
});
