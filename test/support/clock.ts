import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Scope } from './net.ts';

const TICK_MS = 2;
const STEPS = 25;

/**
 * Puts `performance.now` and `setTimeout` on a clock that does not count the time that this process
 * spends computing or waiting for a core: it gains at most 2 ms in a turn of the event loop. The
 * gateway, its fakes and its client need as many turns on any machine, so a short timeout ends only
 * a wait that nothing else would end. Call it before the read starts.
 *
 * Node's mock timers would not do: they leave `performance.now` alone, and they stop the short
 * timers that the gateway and its HTTP client need to move bytes.
 */
export function mockClock(t: Scope) {
  const real = { setTimeout, clearTimeout };
  const realNow = performance.now;
  const pending = new Map<NodeJS.Timeout, { dueMs: number; fire: () => void }>();
  let nowMs = performance.now();
  let isRestored = false;

  const pass = (ms: number) => {
    nowMs += ms;
    for (const [timer, { dueMs, fire }] of pending) {
      if (dueMs > nowMs) continue;
      pending.delete(timer);
      fire();
    }
  };
  const ticking = setInterval(pass, TICK_MS, TICK_MS);

  performance.now = () => nowMs;
  Object.assign(globalThis, {
    setTimeout(callback, delayMs = 0, ...args) {
      const fire = () => callback(...args);
      // The real timer is the handle, and takes over if it outlives the test, as undici's does.
      const timer = real.setTimeout(() => isRestored && fire(), delayMs);
      const refresh = timer.refresh.bind(timer);
      timer.refresh = () => {
        pending.set(timer, { dueMs: nowMs + Math.max(1, delayMs), fire });
        return refresh();
      };
      return timer.refresh();
    },
    clearTimeout(timer) {
      pending.delete(timer);
      real.clearTimeout(timer);
    },
  });
  t.after(() => {
    clearInterval(ticking);
    Object.assign(globalThis, real);
    performance.now = realNow;
    isRestored = true;
    for (const timer of pending.keys()) timer.refresh();
  });

  return {
    /** Moves in steps, between which the event loop turns, so that sockets and timers interleave. */
    async advance(ms: number) {
      for (let step = 0; step < STEPS; step++) {
        pass(ms / STEPS);
        await nextTurn();
        await nextTurn();
      }
    },
  };
}
