/** How long waiting reads may run before the event loop sees to its sockets again. */
const ROUND_MS = 2;

const waiting: (() => void)[] = [];
let isScheduled = false;
let roundEndMs = 0;
/** Those that ask during a round wait for the next, or one busy read could keep the sockets waiting. */
let left = 0;

/**
 * Calls back in order of asking, after this turn's I/O. However many reads have work, a turn of
 * the event loop stays short; Node accepts only one connection in each.
 */
export function schedule(resume: () => void): void {
  waiting.push(resume);
  if (!isScheduled) setImmediate(beginRound);
  isScheduled = true;
}

export function yieldToScheduler(): Promise<void> {
  return new Promise(schedule);
}

function beginRound(): void {
  left = waiting.length;
  roundEndMs = performance.now() + ROUND_MS;
  resumeNext();
}

function resumeNext(): void {
  left--;
  waiting.shift()?.();
  // A tick that a microtask asks for runs after all microtasks, and so after the read has had its turn.
  if (left > 0) queueMicrotask(() => process.nextTick(continueRound));
  else endRound();
}

function continueRound(): void {
  if (performance.now() < roundEndMs) resumeNext();
  else endRound();
}

function endRound(): void {
  isScheduled = waiting.length > 0;
  if (isScheduled) setImmediate(beginRound);
}
