import assert from 'node:assert/strict';
import { test } from 'node:test';
import { RangeEnds } from '../../../../src/dedup/range-ends.ts';
import { Samples } from '../../../../src/model/samples.ts';
import { historiesOf } from '../../../../src/read/coverage/history.ts';
import { SetTally } from '../../../../src/read/coverage/set-tally.ts';
import { chunksOf, floats } from '../../../support/fake.ts';
import { anySeed, forAll } from '../../../support/property.ts';
import { encode } from '../../../support/protocol.ts';
import { seeded } from '../../../support/random.ts';
import { STALE_HEX } from '../../../support/samples.ts';

const STEP_MS = 15_000;
type Scrape = readonly [timeMs: number, state: string];

/** A scrape each: `1`, `0`, `_` for none, `x` for a stale marker. `1*20` repeats. */
function scrapesOf(text: string, phaseMs = 0, stepMs = STEP_MS): Scrape[] {
  const states = text.split(' ').map((each) => each[0].repeat(Number(each.slice(2) || 1)));
  return [...states.join('')].map((state, i) => [phaseMs + i * stepMs, state]);
}

function encoded(scrapes: readonly Scrape[], perChunk: number) {
  const samples = scrapes
    .filter(([, state]) => state !== '_')
    .map(([startMs, state]) => {
      const [sample] = floats({}, 1, { startMs, value: () => Number(state) }).samples;
      return state === 'x' ? { ...sample, v: STALE_HEX } : sample;
    });
  const chunks = chunksOf(samples, perChunk);
  const buffer = encode('ChunkedSeries', { chunks });
  const bounds = { minMs: -Infinity, maxMs: Infinity, fresh: false };
  return [{ buffer, start: 0, end: buffer.length, count: chunks.length, ...bounds }];
}

/** `targets[t][r]` is what replica r has of target t. */
function judge(targets: Scrape[][][], endMs: number, { perChunk = 20, nowMs = 1e12 } = {}) {
  const range = { startMs: 0, endMs };
  let bytes = 0;
  const set = new SetTally('set', range, (more) => {
    bytes += more;
  });
  const replicas = targets[0].map((_, i) => set.addReplica({ url: 'abc'[i], labels: {} }));
  for (const [i, target] of targets.entries()) {
    const copies = target.map((scrapes) => ({
      chunks: encoded(scrapes, perChunk),
      set: { range },
      isCaller: false,
    }));
    const ends = new RangeEnds(0, endMs, nowMs);
    set.add(() => `t${i}`, replicas, historiesOf(copies, new Samples(), ends));
  }
  return { ...set.finish(), bytes };
}

/** Times are numbers of scrapes. */
function summary({ replicas, gaps }) {
  const at = (seconds: number) => Math.floor((seconds * 1000) / STEP_MS);
  const list = (all) =>
    all.map((gap) => `${gap.cause ?? 'only'} ${at(gap.start)}-${at(gap.end)}×${gap.targets}`);
  const ofReplica = ({ gaps, only, drift, holdsEverything }) =>
    [
      ...list([...gaps, ...only]),
      ...drift.examples.map((name) => `drift ${name}`),
      ...(holdsEverything ? ['whole'] : []),
    ].join(', ');
  return [...replicas.map(ofReplica), list(gaps).join(', ')].join(' | ');
}

const WHOLE = '1*100 | 1*100';
const NO_GAPS = 'whole | whole | ';
// biome-ignore format: a case is its name, a line for each target, and `a | b | set`
const cases = [
  ['a whole pair', WHOLE, NO_GAPS],
  ['one missed scrape', '1*50 _ 1*49 | 1*100', 'away 50-51×1 | only 50-51×1, whole | '],
  ['a restart', '1*40 _*20 1*40 | 1*100', '1*41 _*19 1*40 | 1*100', 'away 40-60×2 | only 40-60×2, whole | '],
  ['failed scrapes', WHOLE, '1*100 | 1*30 0*5 1*65', 'only 30-35×1, whole | unreachable 30-35×1 | '],
  ['both away', '1*30 _*20 1*50 | 1*45 _*20 1*35', 'away 30-50×1, only 50-65×1 | away 45-65×1, only 30-45×1 | away 45-50×1'],
  ['different targets at once', '1*30 0*9 1*61 | 1*100', '1*100 | 1*30 0*9 1*61', 'unreachable 30-39×1, only 30-39×1 | unreachable 30-39×1, only 30-39×1 | '],
  ['down for both', '1*30 0*9 1*61 | 1*30 0*9 1*61', 'unreachable 30-39×1, whole | unreachable 30-39×1, whole | unreachable 30-39×1'],
  ['away while a target is down', '1*40 _*20 1*40 | 1*100', '0*40 _*20 0*40 | 1*100', 'unreachable 0-40×1, away 40-60×2, unreachable 60-100×1 | only 0-100×2, whole | '],
  ['a target begins and ends', WHOLE, '_*20 1*30 x | _*22 1*30 x', NO_GAPS],
  ['it ends without a marker', WHOLE, '1*50 | 1*51', NO_GAPS],
  ['it is removed and added again', WHOLE, '1*20 x _*29 1*50 | 1*21 x _*30 1*48', NO_GAPS],
  ['a rebuilt replica has no markers', WHOLE, '1*20 _*30 1*50 | 1*20 x _*29 1*50', NO_GAPS],
  ['one gets a target much later', WHOLE, '_*50 1*50 | 1*100', ' | only 0-50×1, whole | '],
  ['one drops a target, then the other is away', '1*10 x | 1*40 _*20 1*40', ' | away 40-60×1, only 10-40×1, only 60-100×1, whole | away 40-60×1'],
  ['wiped', '_*70 1*30 | 1*100', '_ | 1*30 x', 'away 0-70×2 | only 0-70×2, whole | '],
  ['no data at all', '_ | 1*100', '_ | 1*100', 'away 0-100×2 | only 0-100×2, whole | '],
  ['away past the end', '1*70 | 1*100', 'away 70-100×1 | only 70-100×1, whole | '],
  ['both away past the end', '1*70 | 1*71', '1*20 | 1*20', 'away 70-100×1, whole | away 71-100×1, whole | away 71-100×1'],
  ['drift is not part of a gap', '1*40 _*20 1*40 | 1*100', '_ | 1*100', 'away 40-60×1 | only 0-100×2, drift t1, whole | '],
  ['three replicas', '1*20 _*30 1*50 | 1*40 _*30 1*30 | 1*100', 'away 20-50×1 | away 40-70×1 | only 40-50×1, whole | '],
];
for (const [name, ...lines] of cases) {
  test(`coverage: ${name}`, () => {
    const targets = lines
      .slice(0, -1)
      .map((line) => line.split(' | ').map((text, i) => scrapesOf(text, i * 6000)));
    for (const perChunk of [5, 20, 120])
      assert.equal(summary(judge(targets, 100 * STEP_MS, { perChunk })), lines.at(-1));
  });
}

test('a new scrape interval is no gap', () => {
  const copy = (phaseMs: number) => [
    ...scrapesOf('1*40', phaseMs),
    ...scrapesOf('1*30', 640_000 + 3 * phaseMs, 60_000),
    ...scrapesOf('1*60', 2_400_000 + phaseMs, 10_000),
  ];
  assert.equal(summary(judge([[copy(0), copy(7000)]], 3_000_000)), NO_GAPS);
});

test('a replica that scrapes less often does not stand in for its peer', () => {
  for (const times of [2, 4]) {
    const copies = [scrapesOf('1*400'), scrapesOf(`1*${400 / times}`, 6000, times * STEP_MS)];
    const found = summary(judge([copies], 400 * STEP_MS));
    assert.equal(found, `only 0-${400 - times}×1, whole |  | `);
  }
});

test('one scrape more beside an outage of both is worth keeping', () => {
  const copies = [scrapesOf('1*30 _*20 1*50'), scrapesOf('1*30 _*21 1*49')];
  assert.equal(
    summary(judge([copies], 100 * STEP_MS)),
    'away 30-50×1, only 50-51×1, whole | away 30-51×1 | away 30-50×1',
  );
});

test('a history that switches phase is whole', () => {
  const rebuilt = [
    ...scrapesOf('1*30'),
    ...scrapesOf('1*20', 29 * STEP_MS + 27_000),
    ...scrapesOf('1*49', 51 * STEP_MS),
  ];
  assert.equal(summary(judge([[rebuilt, scrapesOf('1*100', 12_000)]], 1_500_000)), NO_GAPS);
});

test("a rebuilt history that overlaps the replica's own scrapes is whole", () => {
  for (const phaseMs of [1000, 4000, 6500, 7500, 11_000])
    for (const [from, to] of [
      [60, 62],
      [40, 80],
      [60, 98],
      [90, 100],
      [5, 99],
      [0, 100],
    ]) {
      const own = scrapesOf('1*100', phaseMs).slice(from);
      const rebuilt = [...scrapesOf(`1*${to}`), ...own].sort(([a], [b]) => a - b);
      const nowMs = 100 * STEP_MS;
      const found = judge([[rebuilt, scrapesOf('1*100')]], nowMs, { nowMs, perChunk: 120 });
      assert.equal(summary(found), NO_GAPS, `phase ${phaseMs}, overlap ${from}-${to}`);
    }
});

test('a scrape that may be running is no gap', () => {
  const at = (nowMs: number, b: string) =>
    summary(judge([[scrapesOf('1*100'), scrapesOf(b, 6000)]], nowMs, { nowMs }));
  assert.equal(at(100.9 * STEP_MS, '1*100'), NO_GAPS);
  assert.equal(at(100.9 * STEP_MS, '1*98'), 'only 98-100×1, whole | away 98-100×1 | ');
});

test('memory is bounded when every target flaps', () => {
  const flapping = scrapesOf('1*5 0 '.repeat(3000).trim());
  const targets = Array.from({ length: 3 }, () => [flapping, scrapesOf('1*18000')]);
  const { replicas, resolution, bytes } = judge(targets, 18_000 * STEP_MS, { perChunk: 120 });
  assert.equal(resolution, 128);
  assert.equal(summary({ replicas, gaps: [] }), 'unreachable 5-18000×3 | only 5-18000×3, whole | ');
  assert.ok(bytes < 10_000, `${bytes} bytes`);
});

test('gaps are those of a naive model, whatever the phases, jitter and chunks', () => {
  const SLOTS = 240;
  forAll(anySeed, 150, (seed) => {
    const random = seeded(seed);
    // Troubles lie on a grid of ten scrapes, so that the model need not know of phases.
    const troubles = (chance: number) =>
      Array.from({ length: SLOTS / 10 }, (_, i) => i > 0 && i < 23 && random.next() < chance);
    const away = Array.from({ length: random.int(2, 3) }, () => troubles(0.2));
    const states = Array.from({ length: random.int(1, 4) }, () =>
      away.map((own) => troubles(0.15).map((isDown, i) => (own[i] ? '_' : isDown ? '0' : '1'))),
    );
    const targets = states.map((target) =>
      target.map((own) =>
        scrapesOf(own.map((state) => `${state}*10`).join(' '), random.int(300, 6000)).map(
          ([timeMs, state]): Scrape => [timeMs + random.int(-200, 200), state],
        ),
      ),
    );
    const found = judge(targets, SLOTS * STEP_MS, { perChunk: random.int(3, 120) });
    const check = (gaps, cause: string, has: (target: string[][], i: number) => boolean) => {
      const cell = (seconds: number) => Math.round(seconds / 150);
      const own = gaps.filter((gap) => (gap.cause ?? 'only') === cause);
      for (let i = 0; i < SLOTS / 10; i++) {
        const isListed = own.some(({ start, end }) => cell(start) <= i && i < cell(end));
        assert.equal(
          isListed,
          states.some((target) => has(target, i)),
          `${cause} in cell ${i}`,
        );
      }
      for (const { start, end, targets: count } of own) {
        const isIn = (target) =>
          target[0].some((_, i) => cell(start) <= i && i < cell(end) && has(target, i));
        assert.equal(count, states.filter(isIn).length);
      }
    };
    const upIn = (target: string[][], i: number) => target.filter((own) => own[i] === '1').length;
    check(found.gaps, 'away', (target, i) => target.every((own) => own[i] === '_'));
    check(
      found.gaps,
      'unreachable',
      (target, i) => !upIn(target, i) && target.some((own) => own[i] === '0'),
    );
    found.replicas.forEach(({ gaps, only, holdsEverything }, r) => {
      check(gaps, 'away', (target, i) => target[r][i] === '_');
      check(gaps, 'unreachable', (target, i) => target[r][i] === '0');
      check(only, 'only', (target, i) => target[r][i] === '1' && upIn(target, i) === 1);
      const isWhole = states.every((target) =>
        target[r].every((state, i) => state === '1' || !upIn(target, i)),
      );
      assert.equal(holdsEverything, isWhole);
    });
  });
});
