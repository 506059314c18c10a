import cluster from 'node:cluster';
import { WarningLog } from '../../fleet/warnings/watch.ts';
import { VERSION } from '../../runtime/version.ts';
import { createLogger, type Logger } from '../../telemetry/log.ts';
import { exposeProcess } from '../../telemetry/state.ts';
import { Primary } from './cluster/primary.ts';
import {
  type Loaded,
  load,
  type Reload,
  type Runner,
  reloadOnChange,
  type ServeFlags,
} from './reload.ts';

export async function serve(flags: ServeFlags): Promise<void> {
  if (cluster.isWorker) return (await import('./cluster/worker.ts')).runWorker(flags);
  const loaded = load(flags);
  // Checked now, so that a bad pattern is one error, and not one from each worker.
  if (flags.corsOrigin) (await import('../../http/cors.ts')).compileOrigins(flags.corsOrigin);
  const log = createLogger(flags.logLevel);
  const own =
    flags.prometheus === undefined
      ? undefined
      : await (await import('./own-prometheus.ts')).OwnPrometheus.prepare(flags.prometheus, log);
  await own?.check(loaded);
  const runner: Runner =
    flags.workers > 1
      ? new Primary(flags.workers, loaded, log, () => reload())
      : await inThisProcess(flags, loaded, log, () => reload());
  const reload = reloadOnChange(flags, loaded, log, {
    async reload(next) {
      await own?.check(next);
      await runner.reload(next);
      own?.run(next, flags.externalUrl ?? (await listening));
    },
    reloadFailed: (failure) => runner.reloadFailed(failure),
  });
  own?.reportTo(runner);
  onShutdown(async (withDelay) => {
    log.info({}, 'shutting down');
    await runner.shutDown(withDelay);
    await own?.stop();
  });
  const listening = runner.start();
  const url = await listening;
  log.info({ url, version: VERSION, workers: flags.workers }, 'listening');
  own?.run(loaded, flags.externalUrl ?? url);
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
    corsOrigin: flags.corsOrigin,
    hasReader: flags.prometheus !== undefined,
    pushesDown: flags.pushesDown,
    reload: flags.enableLifecycle ? reload : undefined,
  });
  exposeProcess(instance.registry);
  const warnings = new WarningLog(log);
  void watchWarnings(instance.gateway, (found) => warnings.update(found));
  const runner: Runner = {
    registry: instance.registry,
    async start() {
      const url = await instance.listen(flags.listenAddress);
      runner.onRulerPorts?.([instance.ruler?.server.port ?? 0]);
      return url;
    },
    rulerMoved: (address) => instance.rulerMoved(address),
    reload: (loaded) => instance.reconfigure(loaded.settings),
    reloadFailed: (failure) => instance.reloaded(failure),
    readerMoved: (address) => instance.promql.link?.connect(address),
    shutDown: (withDelay) => instance.shutDown(withDelay),
  };
  return runner;
}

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
