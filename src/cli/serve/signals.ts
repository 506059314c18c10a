/**
 * SIGTERM comes from an orchestrator, which needs time to take us out of service; SIGINT comes
 * from a person, who does not, and who may send another to end the process at once. A repeated
 * SIGTERM changes nothing: a wrapper such as npx passes on one that its whole group has had.
 */
export function onShutdown(stop: (withDelay: boolean) => Promise<unknown>): void {
  let stopping = false;
  for (const signal of ['SIGTERM', 'SIGINT'] as const) {
    process.on(signal, () => {
      if (stopping && signal === 'SIGINT') process.exit(1);
      if (stopping) return;
      stopping = true;
      void stop(signal === 'SIGTERM').then(() => process.exit(0));
    });
  }
}
