import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { ResetHint } from '../../../src/model/histogram.ts';
import { chunksOf } from '../../support/fake.ts';
import { format, numberOf, parse } from '../../support/notation.ts';
import { samplesOfChunks } from '../../support/protocol.ts';
import { dedupe, mergeChunks } from './helpers.ts';

/** A leader that is the caller stays the leader, so its holes are woven even beside a whole peer. */
const WOVEN = { isCaller: true };

/** A row is a name, the replicas and the result. Each replica scrapes 5 s after the one before. */
function table(title: string, rows: string[][], options: object = WOVEN) {
  describe(title, () => {
    for (const [name, ...texts] of rows) {
      const replicas = texts.slice(0, -1).map((text, i) => parse(text, 5 * i));
      test(name, () => assert.equal(format(dedupe(replicas, options)), texts.at(-1)));
    }
  });
}

const endingAt = (endS: number) => ({ ...WOVEN, range: { startMs: 0, endMs: endS * 1000 } });

// biome-ignore format: a table
table('whose values', [
  ['a whole leader',                '1 2 3 4 5',        '9 8 7 6 5',        '1 2 3 4 5'],
  ['a whole peer, for a hole',      '1 2 _ 4 5',        '9 8 7 6 5',        '9 8 7 6 5'],
  ['for a late start',              '_ _ 3 4 5',        '9 8 7 6 5',        '9 8 7 6 5'],
  ['for an early end',              '1 2 3 _ _',        '9 8 7 6 5',        '9 8 7 6 5'],
  ['for a contradicted marker',     '1 2 3 4 stale',    '9 8 7 6 5',        '9 8 7 6 5'],
  ['for histograms',                'h1 h2 hstale h7',  'h1 h3 h5 h8',      'h1 h3 h5 h8'],
  ['a hole that all share',         '1 2 _ _ 5 6',      '9 8 _ _ 5 4',      '1 2 5 6'],
  ['beside one that all share',     '1 _ 3 _ _ 6',      '9 8 7 _ _ 4',      '9 8 7 4'],
  ['no whole peer',                 '1 _ 3 4 5 6',      '9 8 7 _ 5 4',      '1 8 3 4 5 6'],
  ['a contradicted peer',           '1 _ 3 4 5 6',      '9 8 7 6 5 4 stale@82', '1 8 3 4 5 6'],
  ['the first whole one of three',  '1 _ 3 4 5',        '9 8 7 _ 5',  '0 0 0 0 0', '0 0 0 0 0'],
  ['one sample each',               '1@10',             '9@80',             '1'],
], { range: { startMs: 0, endMs: 85_000 } });

// biome-ignore format: a table
table('up', [
  ['a 0 where a peer has 1',        '1 1 0 0 1',        '1 1 1 1 1',        '1 1 1 1 1'],
  ['always 0',                      '0 0 0 0 0',        '1 1 1 1 1',        '1 1 1 1 1'],
  ['down for both',                 '0 0 0 0 0',        '0 0 0 0 0',        '0 0 0 0 0'],
  ['down once the last one fails',  '1 1 0 0 0',        '1 1 0 0 0',        '1 1 0 0 0'],
  ['in turn',                       '1 0 1 1 1',        '1 1 1 0 1',        '1 1 1 1 1'],
  ['one sample each',               '0@70',             '1@0',              '1'],
  ['a peer that is away',           '1 1 1 0 0',        '1',                '1 1 1 0 0'],
], { name: 'up', range: { startMs: 0, endMs: 70_000 } });

// biome-ignore format: a table
table('different counters', [
  ['are never woven',               '10 20 _ 40 50 60 70', '910 920 930 940 _ _ 970', '10 20 40 50 60 70'],
  ['even if they never change',     '5 5 _ 5 5 5 5',    '7 7 7 7 _ _ 7',    '5 5 5 5 5 5'],
  ['even if both restart',          '1e4 10150 _ _ 50 200 350 500', '5e7 50000150 50000300 50000450 _ _ 70 220', '10000 10150 50 200 350 500'],
  ['in either direction',           '10450@45 10600',   '5e7 50000150',     '10450 10600'],
  ['a gauge is none',               '5 5 5 _ 5 5 5',    '5 6 6 6 5 _ 5',    '5 5 5 6 5 5 5'],
  ['or do not overlap',             '9010 9020 9030',   '_ _ _ 4e7 40000010', '40000000 40000010'],
  ['but a reset is no difference',  '9010 9020 9030',   '_ _ _ 5 15',       '9010 9020 9030 5 15'],
  ['nor is a burst',                '1 2 _ 900 901 902 903', '1 2 900 901 _ _ 904', '1 2 900 900 901 902 903'],
], { name: 'm_total' });

// biome-ignore format: a table
table('holes', [
  ['a whole leader stays',          '1 2 3 4 5',        '9 8 7 6 5',        '1 2 3 4 5'],
  ['one missed scrape',             '1 2 _ 4 5',        '9 8 7 6 5',        '1 2 7 4 5'],
  ['a longer hole',                 '1 _ _ _ 5',        '9 8 7 6 5',        '1 8 7 6 5'],
  ['holes in turn',                 '1 _ 3 4 _ 6',      '9 8 _ _ 5 4',      '1 8 3 4 5 6'],
  ['a leader that starts late',     '_ _ 3 4 5',        '9 8 7 6 5',        '9 8 3 4 5'],
  ['a leader that ends early',      '1 2 _ _ _',        '9 8 7 6 5',        '1 2 7 6 5'],
  ['a peer just ahead at the start','1 2 3',            '9@-14 8 7',        '1 2 3'],
  ['a peer just behind at the end', '1 2 3',            '9@14 8 7',         '1 2 3'],
  ['a late scrape is no hole',      '1 2 3@37 4@45 5',  '9 8 7 6 5',        '1 2 3 4 5'],
  ['a shared outage stays',         '1 2 _ _ 5 6',      '9 8 _ _ 5 4',      '1 2 5 6'],
  ['no double as an outage ends',   '1 2 _ _ 5 6',      '9 8 7@59 6',       '1 2 5 6'],
  ['a peer that is back sooner',    '1 2 _ _ _ 6',      '9 8 _ 6 5 4',      '1 2 6 5 6'],
  ['only a follower has it',        '',                 '9 8 7',            '9 8 7'],
  ['one sample each',               '1',                '9',                '1'],
  ['one sample each, far apart',    '1',                '9@600',            '1'],
  ['one sample against many',       '_ _ 3',            '9 8 7 6 5',        '9 8 3 6 5'],
  ['two samples each',              '1 2',              '9 8',              '1 2'],
  ['two samples around a hole',     '1 _ _ 4',          '9 8 7 6',          '1 8 7 4'],
  ['equal times',                   '1 _ 3',            '9@0 8 7',          '1 8 3'],
  ['a third fills what is left',    '1 _ _ 4 5',        '9 8 _ 6 5',  '0@6 0 0 0 0', '1 8 0 4 5'],
]);

// biome-ignore format: a table
table('stale markers', [
  ['a live peer refutes one',       '1 2 stale 4 5',    '9 8 7 6 5',        '1 2 7 4 5'],
  ['also at the end',               '1 2 stale',        '9 8 7 6 5',        '1 2 7 6 5'],
  ["a peer's is not taken",         '1 2 3 4 5',        '9 8 stale 6 5',    '1 2 3 4 5'],
  ['a shared ending keeps one',     '1 2 stale',        '9 8 stale',        '1 2 stale'],
  ['the later ending wins',         '1 2 stale',        '9 8 7 stale',      '1 2 7 stale'],
  ['only the peer marks the end',   '1 2 3 4 5',        '9 8 7 6 5 stale',  '1 2 3 4 5 stale'],
  ['only the leader marks it',      '1 2 stale',        '9 8',              '1 2 stale'],
  ['a shared outage keeps one',     '1 2 stale _ _ 6',  '9 8 stale _ _ 4',  '1 2 stale 6'],
  ["the peer's, inside a hole",     '1 2 _ _ _ 6',      '9 8 7 stale _ 4',  '1 2 7 stale 6'],
  ['a peer that comes back',        '1 2 stale',        '9 8 stale _ 5 4',  '1 2 stale 5 4'],
  ['an ordinary NaN is a value',    '1 NaN 3',          '9 8 7',            '1 NaN 3'],
  ['nothing but markers',           'stale',            'stale',            'stale'],
  ['among histograms',              'h1 h2 hstale h7',  'h1 h3 h5 h8',      'h1 h2 h5 h7'],
  ['ending histograms',             'h1 h2 hstale',     'h1 h3 hstale',     'h1 h2 hstale'],
]);

// biome-ignore format: a table
table('a range that ends at 32 s', [
  ["the peer's next is not yet due", '1 2 stale',       '9 8',              '1 2'],
  ["the peer's next is overdue",    '1 2 stale',        '9',                '1 2 stale'],
  ['later samples are cut off',     '1 2 3 4',          '9 8 7 6',          '1 2 3'],
], endingAt(32));

// biome-ignore format: a table
table('counters', [
  ['a peer that lags',              '10 20 _ _ 50',     '5 8 18 38 48',     '10 20 38 50'],
  ['one that lags, and then dies',  '10 20 _ 40',       '5 8 18',           '10 20 40'],
  ['one that is yet to see a step', '10 10 20',         '10 10 10 10',      '10 10 20'],
  ['a peer that is ahead',          '10 20 _ _ 50 60',  '25 35 45 55 65',   '10 20 45 50 60'],
  ['a reset inside the hole',       '10 20 _ _ 3',      '11 21 1 2 4',      '10 20 1 2 3'],
  ['a reset as the hole ends',      '10 20 _ 1 2',      '11 21 31 1 2',     '10 20 31 1 2'],
  ['a reset that the peer sees late', '80 90 1 _ _ 4',  '70 80 85 90 2 3',  '80 90 1 2 4'],
  ['a reset that the peer sees early', '70 _ _ 95 2 3', '75 85 1 2 3 4',    '70 85 95 2 3'],
  ['a fall that lasts is real',     '80 90',            '_ _ 3 4 5',        '80 90 3 4 5'],
  ['a fall too far to be lag',      '1 2 _ _ 5',        '5 6 7 8 9',        '1 2 5'],
  ['histograms that lag',           'h10 h20 _ _ h50',  'h5 h8 h18 h38 h48', 'h10 h20 h38 h50'],
  ['floats, then histograms',       '10 20 _ _ f3',     '11 21 h1 f2 f3',   '10 20 h1 f2 f3'],
], { ...WOVEN, name: 'm_total' });

describe('what counts as a counter', () => {
  const [leader, falling, rising] = ['10 20 _ _ 50 60 70', '5 8 18 38 0 1', '5 8 18 38'];
  for (const [name, peer, options, want] of [
    ['not a gauge', falling, {}, '10 20 18 38 50 60 70'],
    ['by its name', falling, { name: 'm_bucket' }, '10 20 38 50 60 70'],
    ['by the hint', falling, { func: 'rate' }, '10 20 38 50 60 70'],
    ['by never falling', rising, {}, '10 20 38 50 60 70'],
  ]) {
    test(name, () =>
      assert.equal(format(dedupe([parse(leader), parse(peer, 5)], { ...WOVEN, ...options })), want),
    );
  }
});

test('a histogram after a switch of replica never claims "no reset"', () => {
  const merged = dedupe([parse('h1 h2 _ _ h9 h10'), parse('h1 h3 h5 h7 h9', 5)], WOVEN);
  const { UNKNOWN, NO } = ResetHint;
  assert.equal(format(merged), 'h1 h2 h5 h7 h9 h10');
  assert.deepEqual(
    merged.map(({ h }) => h.hint),
    [UNKNOWN, NO, UNKNOWN, NO, UNKNOWN, NO],
  );
});

test('overlapping chunks of one backend are merged', () => {
  const chunks = ['3@30 4 5', '1 2 3 _ _ 6'].flatMap((text) => chunksOf(parse(text)));
  assert.equal(format(samplesOfChunks(mergeChunks([chunks]))), '1 2 3 4 5 6');
});

test('replicas that scrape themselves never show a jump, whenever they restart', () => {
  const scraped = (phaseS: number, start: number, downS: number, upS: number) =>
    Array.from({ length: 40 }, (_, i) => phaseS + 15 * i)
      .filter((atS) => atS < downS || atS >= upS)
      .flatMap((atS) => parse(`${atS < downS ? start + 10 * atS : 10 * (atS - upS)}@${atS}`));
  for (const [phaseS, awayS, firstS, secondS] of [
    [2, 20, 200, 225],
    [7, 40, 200, 260],
    [12, 70, 290, 200],
    [7, 20, 380, 200],
  ]) {
    const a = scraped(0, 1e4, firstS, firstS + awayS);
    const b = scraped(phaseS, 5e7, secondS, secondS + awayS);
    for (let endS = 200; endS < 600; endS += 10) {
      const range = { startMs: (endS - 120) * 1000, endMs: endS * 1000 };
      const merged = dedupe([a, b], { name: 'm_total', range });
      const [first, ...rest] = merged.map(numberOf);
      const increase = rest.reduce((sum, value, i) => {
        const before = i > 0 ? rest[i - 1] : first;
        return sum + (value < before ? value : value - before);
      }, 0);
      assert.ok(increase <= 20 * 120, `${format(merged)} at ${endS} s`);
    }
  }
});
