import { eventually } from './net.ts';

/** The process ids of all the workers that a gateway has had, by its log. */
export function workersOf({ logs }): number[] {
  return logs().flatMap(({ msg, pid }) => (msg === 'worker is listening' ? [pid] : []));
}

/** Waits until it is replaced. */
export async function killWorker(gateway, pid: number) {
  const before = workersOf(gateway).length;
  process.kill(pid, 'SIGKILL');
  await eventually('a new worker', () => workersOf(gateway).length > before);
}
