import type { TimeRange } from '../model/time.ts';

export const STRIP_CELLS = 60;

/** A stretch of time and the character to draw it with. It ends before `endMs`, unless it is an instant. */
export interface Mark extends TimeRange {
  readonly char: string;
}

/** A range as a line of text. A mark takes every cell that it touches, and covers the marks before it. */
export function drawStrip(range: TimeRange, ground: string, marks: Iterable<Mark>): string {
  const cells = new Array<string>(STRIP_CELLS).fill(ground);
  const position = (timeMs: number): number =>
    ((timeMs - range.startMs) * STRIP_CELLS) / Math.max(1, range.endMs - range.startMs);
  for (const { startMs, endMs, char } of marks) {
    const first = Math.max(0, Math.min(STRIP_CELLS - 1, Math.floor(position(startMs))));
    cells.fill(char, first, Math.max(first + 1, Math.ceil(position(endMs))));
  }
  return cells.join('');
}
