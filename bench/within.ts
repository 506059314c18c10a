import type { Scope } from '../test/support/net.ts';

/** Ends all that `work` started, however it goes. */
export async function within<T>(work: (scope: Scope) => Promise<T>) {
  const cleanUps: (() => unknown)[] = [];
  try {
    return await work({ after: (cleanUp) => cleanUps.unshift(cleanUp) });
  } finally {
    for (const cleanUp of cleanUps) await cleanUp();
  }
}
