import cluster from 'node:cluster';
import { WarningLog } from '../../fleet/warnings/watch.ts';
import { VERSION } from '../../runtime/version.ts';
import { createLogger, type Logger } from '../../telemetry/log.ts';
import { exposeProcess } from '../../telemetry/state.ts';
import { Primary } from './cluster/primary.ts';
import { type Loaded, load, type Reload, reloadOnChange } from './reload.ts';
import type { Runner, ServeFlags } from './runner.ts';
import { onShutdown } from './signals.ts';

export async function serve(flags: ServeFlags): Promise<void> {
  if (cluster.isWorker) return (await import('./cluster/worker.ts')).runWorker(flags);
  const loaded = load(flags);
  const log = createLogger(flags.logLevel);
  const reader =
    flags.prometheus === undefined
      ? undefined
      : await (await import('./reader/reader.ts')).Reader.prepare(flags.prometheus, log);
  const runner: Runner =
    flags.workers > 1
      ? new Primary(flags.workers, loaded, log, () => reload())
      : await inThisProcess(flags, loaded, log, () => reload());
  const reload = reloadOnChange(flags, loaded, log, runner);
  onShutdown(async (withDelay) => {
    log.info({}, 'shutting down');
    await runner.shutDown(withDelay);
    await reader?.stop();
  });
  log.info({ url: await runner.start(), version: VERSION, workers: flags.workers }, 'listening');
  reader?.start((address) => runner.readerMoved(address));
}

async function inThisProcess(
  flags: ServeFlags,
  { settings }: Loaded,
  log: Logger,
  reload: Reload,
): Promise<Runner> {
  // Imported late, so that a cluster's primary process never loads the gateway's code.
  const { Instance } = await import('./instance.ts');
  const { watchWarnings } = await import('../../fleet/warnings/watch.ts');
  const instance = new Instance(settings, {
    log,
    routePrefix: flags.routePrefix,
    hasReader: flags.prometheus !== undefined,
    reload: flags.enableLifecycle ? async () => reload() : undefined,
  });
  exposeProcess(instance.registry);
  const warnings = new WarningLog(log);
  void watchWarnings(instance.gateway, (found) => warnings.update(found));
  return {
    start: () => instance.listen(flags.listenAddress),
    reload: (loaded) => instance.reconfigure(loaded.settings),
    reloadFailed: (failure) => instance.reloaded(failure),
    readerMoved: (address) => instance.reader?.connect(address),
    shutDown: (withDelay) => instance.shutDown(withDelay),
  };
}
