import cluster from 'node:cluster';
import { parseSettings, type Sources } from '../../../config/settings.ts';
import { watchWarnings } from '../../../fleet/warnings/watch.ts';
import { messageOf } from '../../../model/errors.ts';
import { createLogger } from '../../../telemetry/log.ts';
import { exposeProcess } from '../../../telemetry/state.ts';
import { Instance } from '../instance.ts';
import type { ServeFlags } from '../reload.ts';
import type { Collected, Reloads, ToPrimary, ToWorker } from './messages.ts';

/** One of several gateways behind one port, doing as the primary says. */
export function runWorker(flags: ServeFlags): void {
  const log = createLogger(flags.logLevel, { worker: cluster.worker?.id });
  const send = (message: ToPrimary): void =>
    void process.send?.(message, undefined, undefined, () => {});
  const collecting: ((collected: Collected) => void)[] = [];
  const collect = (): Promise<Collected> =>
    new Promise((resolve) => {
      collecting.push(resolve);
      send({ kind: 'collect' });
    });
  const askedReloads: ((error?: string) => void)[] = [];
  const askReload = (): Promise<string | undefined> =>
    new Promise((resolve) => {
      askedReloads.push(resolve);
      send({ kind: 'reload-asked' });
    });
  let instance: Instance | undefined;

  const start = async (sources: Sources, reloads: Reloads): Promise<void> => {
    instance = new Instance(parseSettings(sources), {
      log,
      routePrefix: flags.routePrefix,
      corsOrigin: flags.corsOrigin,
      workers: flags.workers,
      hasReader: flags.prometheus !== undefined,
      pushesDown: flags.pushesDown,
      reload: flags.enableLifecycle ? askReload : undefined,
      onStarved: (backend) => send({ kind: 'starved', backend }),
      exposition: async () => (await collect()).exposition,
      activity: async () => (await collect()).activity,
    });
    exposeProcess(instance.registry);
    void watchWarnings(instance.gateway, (warnings) => send({ kind: 'warnings', warnings }));
    // Replays earlier reloads into the metrics, ending with the latest outcome.
    const { succeeded, failed, failure } = reloads;
    for (let i = failure ? 1 : 0; i < failed; i++) instance.metrics.reloaded(false);
    for (let i = 0; i < succeeded; i++) instance.reloaded();
    if (failure) instance.reloaded(failure);
    const url = await instance.listen(flags.listenAddress);
    send({ kind: 'listening', url, rulerPort: instance.ruler?.server.port });
  };

  const reload = (sources: Sources): void => {
    try {
      instance?.reconfigure(parseSettings(sources));
    } catch (cause) {
      const error = messageOf(cause);
      log.error({ error }, 'reload failed; the configuration in force stays');
      instance?.reloaded({ error, atMs: Date.now() });
    }
  };

  process.on('message', async (message: ToWorker) => {
    switch (message.kind) {
      case 'start':
        return start(message.sources, message.reloads).catch((error) =>
          send({ kind: 'failed', error: messageOf(error) }),
        );
      case 'reload':
        return reload(message.sources);
      case 'reload-failed':
        return instance?.reloaded(message.failure);
      case 'confirm':
        return send({ kind: 'confirmed', reloadError: instance?.reloadFailure?.error });
      case 'reload-answered':
        return askedReloads.shift()?.(message.error);
      case 'reader':
        return instance?.promql.link?.connect(message.address);
      case 'ruler':
        return instance?.rulerMoved(message.address);
      case 'snapshot':
        return send({
          kind: 'snapshot',
          snapshot: (await instance?.registry.getMetricsAsJSON()) ?? [],
          activity: instance?.gateway.queryLog.activity,
        });
      case 'collected':
        return collecting.shift()?.(message.collected);
      case 'starved':
        return instance?.gateway.relieve(message.backend);
      case 'shut-down':
        await instance?.shutDown(message.withDelay);
        return process.exit(0);
    }
  });
  // Sending to a killed primary fails. That is ignored: the worker ends when the channel closes.
  cluster.worker?.on('error', () => {});
  // A terminal or a service manager signals the whole group, and the primary is to decide.
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => {});
  send({ kind: 'hello' });
}
