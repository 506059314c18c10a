import cluster from 'node:cluster';
import { WarningLog } from '../../fleet/warnings/warning-log.ts';
import { VERSION } from '../../runtime/version.ts';
import { createLogger, type Logger } from '../../telemetry/log.ts';
import { exposeProcess } from '../../telemetry/state.ts';
import { Primary } from './cluster/primary.ts';
import { type Loaded, load, reloadOnChange } from './reload.ts';
import type { Runner, ServeFlags } from './runner.ts';
import { onShutdown } from './signals.ts';

export async function serve(flags: ServeFlags): Promise<void> {
  if (cluster.isWorker) return (await import('./cluster/worker.ts')).runWorker(flags);
  const loaded = load(flags);
  const log = createLogger(flags.logLevel);
  const runner =
    flags.workers > 1
      ? new Primary(flags.workers, loaded, log)
      : await inThisProcess(flags, loaded, log);
  reloadOnChange(flags, loaded, log, runner);
  onShutdown((withDelay) => {
    log.info({}, 'shutting down');
    return runner.shutDown(withDelay);
  });
  log.info({ url: await runner.start(), version: VERSION, workers: flags.workers }, 'listening');
}

async function inThisProcess(
  flags: ServeFlags,
  { settings }: Loaded,
  log: Logger,
): Promise<Runner> {
  // Imported late, so that a cluster's primary process never loads the gateway's code.
  const { Instance } = await import('./instance.ts');
  const { watchWarnings } = await import('../../fleet/warnings/watch.ts');
  const instance = new Instance(settings, { log, routePrefix: flags.routePrefix });
  exposeProcess(instance.registry);
  const warnings = new WarningLog(log);
  void watchWarnings(instance.gateway, (found) => warnings.update(found));
  return {
    start: () => instance.listen(flags.listenAddress),
    reload: (loaded) => instance.reconfigure(loaded.settings),
    reloadFailed: (failure) => instance.reloaded(failure),
    shutDown: (withDelay) => instance.shutDown(withDelay),
  };
}
