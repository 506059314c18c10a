import { plural } from '../../model/format.ts';
import type { TimeRange } from '../../model/time.ts';
import type { Gap, SetCoverage } from '../../read/coverage/answer.ts';
import { beforeData, rowsOf, TOGETHER } from '../../read/coverage/rows.ts';
import { caveatsOf, describeScope, type Findings, judgeSet } from '../../read/coverage/verdict.ts';
import {
  CAUSES,
  describeGap,
  formatTick,
  inDrawingOrder,
  longest,
  notesOn,
  rangeInMs,
} from '../../read/coverage/words.ts';
import { drawStrip, printable, STRIP_CELLS } from '../terminal.ts';

const MAX_LISTED_GAPS = 5;
const CHARS = { covered: '█', empty: '_', away: '·', unreachable: '░', unknown: '?' };
const LEGEND = `${CHARS.covered} no gap   ${CHARS.empty} no data   ${CHARS.away} ${CAUSES.away}   ${CHARS.unreachable} ${CAUSES.unreachable}   Times are in UTC.`;

/** The strips and the gaps of each set, and then the verdict. */
export function formatFindings(findings: Findings): string {
  const { sets } = findings;
  const verdicts = sets.flatMap((set) => {
    const lines = judgeSet(set, findings).map(({ text }) => text);
    return sets.length > 1 ? [`${set.set}:`, ...lines.map(indent)] : lines;
  });
  const lines = [
    ...sets.flatMap((set) => [...drawSet(set), '', ...listGaps(set)]),
    ...(sets.length > 0 ? [LEGEND, ''] : []),
    'Verdict',
    ...[...describeScope(findings), ...caveatsOf(findings), ...verdicts].map(indent),
  ];
  return `${lines.map(printable).join('\n')}\n`;
}

function indent(line: string): string {
  return `  ${line}`;
}

function drawSet(set: SetCoverage): string[] {
  const range = rangeInMs(set);
  const unknown = [CHARS.unknown.repeat(STRIP_CELLS), 'unknown'];
  const draw = (gaps: readonly Gap[]): string[] => [
    drawStrip(range, CHARS.empty, [
      { ...range, startMs: beforeData(set)?.endMs ?? range.startMs, char: CHARS.covered },
      ...inDrawingOrder(gaps).map((gap) => ({ ...rangeInMs(gap), char: CHARS[gap.cause] })),
    ]),
    plural(gaps.length, 'gap'),
  ];
  const rows = rowsOf(set).map(({ name, labels, gaps }) => [
    printable(`${name} ${labels}`.trim()),
    ...(gaps ? draw(gaps) : unknown),
  ]);
  rows.push(['', drawAxis(range)]);
  const width = Math.max(...rows.map(([name]) => name.length));
  return [
    `Set ${set.set}, ${plural(set.targets, 'target')}`,
    ...rows.map(([name, ...rest]) => indent([name.padEnd(width), ...rest].join('  '))),
  ];
}

/** Each bar stands at its time: the start, the middle and the end. */
function drawAxis(range: TimeRange): string {
  const [start, middle, end] = [0, 0.5, 1].map((part) =>
    formatTick(range.startMs + part * (range.endMs - range.startMs), range),
  );
  const half = STRIP_CELLS / 2;
  return `|${start.padEnd(half - 1)}|${middle}${end.padStart(half - middle.length - 2)}|`;
}

function listGaps(set: SetCoverage): string[] {
  const list = (title: string, gaps: readonly Gap[]): string[] => {
    if (gaps.length === 0) return [];
    const more = gaps.length - MAX_LISTED_GAPS;
    return [
      `${title}:`,
      ...longest(gaps, MAX_LISTED_GAPS).map(describeGap).map(indent),
      ...(more > 0 ? [indent(`and ${plural(more, 'shorter gap')}; see --output=json`)] : []),
    ];
  };
  const lines = [
    ...rowsOf(set).flatMap(({ name, gaps = [] }) =>
      list(name === TOGETHER ? 'No replica has' : `${name} missed`, gaps),
    ),
    ...notesOn(set),
  ];
  return lines.length > 0 ? [...lines.map(indent), ''] : [];
}
