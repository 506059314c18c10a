import type { Backend } from './backend.ts';

function graceLeftMs(backend: Backend, graceMs: number): number {
  return backend.refreshStartedMs + graceMs - performance.now();
}

/** Whether the first call to identify the backend is running, and began within `graceMs`. */
export function isAwaited(backend: Backend, graceMs: number): boolean {
  return !backend.identity && backend.attempts === 0 && graceLeftMs(backend, graceMs) > 0;
}

/**
 * Waits for unidentified backends to report their labels. While a replica set seems to be missing
 * (`isComplete` is false), it waits for every call to end. Otherwise it waits only for first calls,
 * and no longer than `graceMs`.
 */
export async function awaitFirstContact(
  backends: readonly Backend[],
  graceMs: number,
  isComplete: () => boolean,
): Promise<void> {
  const calls = new Map<Backend, Promise<unknown>>();
  for (const backend of backends) {
    if (backend.identity || (isComplete() && !isAwaited(backend, graceMs))) continue;
    calls.set(
      backend,
      backend.refresh().then(() => calls.delete(backend)),
    );
  }
  while (calls.size > 0) {
    const awaited = [...calls.keys()].filter((backend) => isAwaited(backend, graceMs));
    if (awaited.length === 0 && isComplete()) return;
    const leftMs = Math.max(0, ...awaited.map((backend) => graceLeftMs(backend, graceMs)));
    let timer: NodeJS.Timeout | undefined;
    const grace = new Promise((resolve) => {
      if (leftMs > 0) timer = setTimeout(resolve, leftMs + 1);
    });
    await Promise.race([...calls.values(), grace]);
    clearTimeout(timer);
  }
}
