import type { TimeRange } from '../model/time.ts';

/** A backend's text must not be able to move the cursor or forge a line. */
export function printable(text: string): string {
  return text.replace(
    /\p{Cc}/gu,
    (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

export const STRIP_CELLS = 60;

/** A stretch of time and the character to draw it with. It ends before `endMs`, unless it is an instant. */
interface Mark extends TimeRange {
  readonly char: string;
}

/** A range as a line of text. A mark takes every cell that it touches, and covers the marks before it. */
export function drawStrip(range: TimeRange, background: string, marks: Iterable<Mark>): string {
  const cells = new Array<string>(STRIP_CELLS).fill(background);
  const position = (timeMs: number): number =>
    ((timeMs - range.startMs) * STRIP_CELLS) / Math.max(1, range.endMs - range.startMs);
  for (const { startMs, endMs, char } of marks) {
    const first = Math.max(0, Math.min(STRIP_CELLS - 1, Math.floor(position(startMs))));
    cells.fill(char, first, Math.max(first + 1, Math.ceil(position(endMs))));
  }
  return cells.join('');
}

/** `| head` closes the pipe early. The command then still ends with the exit code of its verdict. */
export function ignoreClosedPipe(): void {
  process.stdout.on('error', (error: NodeJS.ErrnoException) => {
    if (error.code !== 'EPIPE') throw error;
  });
}
