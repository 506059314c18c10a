import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Scope } from './net.ts';

const STEPS = 25;

/**
 * Lets a test move `performance.now` and `setTimeout` forward for a gateway in this process. Call it
 * before the read starts. Node's mock timers would not do: they leave `performance.now` alone, and
 * they stop the short timers that the gateway and its HTTP client need to move bytes.
 */
export function mockClock(t: Scope) {
  const real = { setTimeout, clearTimeout };
  const realNow = performance.now;
  const pending = new Map<NodeJS.Timeout, { dueMs: number; fire: () => void }>();
  let aheadMs = 0;

  performance.now = () => realNow.call(performance) + aheadMs;
  Object.assign(globalThis, {
    setTimeout(callback, delayMs = 0, ...args) {
      const fire = () => {
        pending.delete(timer);
        callback(...args);
      };
      const timer = real.setTimeout(fire, delayMs);
      pending.set(timer, { dueMs: performance.now() + delayMs, fire });
      return timer;
    },
    clearTimeout(timer) {
      pending.delete(timer);
      real.clearTimeout(timer);
    },
  });
  t.after(() => {
    Object.assign(globalThis, real);
    performance.now = realNow;
  });

  return {
    /** Moves in steps, between which the event loop turns, so that sockets and timers interleave. */
    async advance(ms: number) {
      for (let step = 0; step < STEPS; step++) {
        aheadMs += ms / STEPS;
        for (const [timer, { dueMs, fire }] of [...pending]) {
          if (dueMs > performance.now() || !pending.has(timer)) continue;
          real.clearTimeout(timer);
          fire();
        }
        await nextTurn();
        await nextTurn();
      }
    },
  };
}
