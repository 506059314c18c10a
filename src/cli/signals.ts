/**
 * SIGTERM comes from an orchestrator, which needs time to take us out of service; SIGINT comes
 * from a person, who does not. A second signal ends the process at once.
 */
export function onShutdown(stop: (withDelay: boolean) => Promise<unknown>): void {
  let stopping = false;
  for (const signal of ['SIGTERM', 'SIGINT'] as const) {
    process.on(signal, () => {
      if (stopping) process.exit(1);
      stopping = true;
      void stop(signal === 'SIGTERM').then(() => process.exit(0));
    });
  }
}
