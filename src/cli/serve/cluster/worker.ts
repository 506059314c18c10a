import cluster from 'node:cluster';
import { parseSettings, type Sources } from '../../../config/settings.ts';
import { messageOf } from '../../../model/errors.ts';
import { createLogger } from '../../../telemetry/log.ts';
import { exposeProcess } from '../../../telemetry/state.ts';
import { Instance } from '../instance.ts';
import type { ServeFlags } from '../runner.ts';
import type { Reloads, ToPrimary, ToWorker } from './messages.ts';

/** One of several gateways behind one port, doing as the primary says. */
export function runWorker(flags: ServeFlags): void {
  const log = createLogger(flags.logLevel, { worker: cluster.worker?.id });
  const send = (message: ToPrimary): void =>
    void process.send?.(message, undefined, undefined, () => {});
  const scrapes: ((text: string) => void)[] = [];
  let instance: Instance | undefined;

  const start = async (sources: Sources, reloads: Reloads): Promise<void> => {
    instance = new Instance(parseSettings(sources), {
      log,
      routePrefix: flags.routePrefix,
      workers: flags.workers,
      onStarved: (backend) => send({ kind: 'starved', backend }),
      exposition: () =>
        new Promise((resolve) => {
          scrapes.push(resolve);
          send({ kind: 'scraped' });
        }),
    });
    exposeProcess(instance.registry);
    // Replays earlier reloads into the metrics, ending with the latest outcome.
    for (const ok of [reloads.lastFailed, !reloads.lastFailed]) {
      for (let i = ok ? reloads.succeeded : reloads.failed; i > 0; i--)
        instance.metrics.reloaded(ok);
    }
    send({ kind: 'listening', url: await instance.listen(flags.listenAddress) });
  };

  const reload = (sources: Sources | undefined): void => {
    try {
      if (sources) instance?.reconfigure(parseSettings(sources));
      else instance?.metrics.reloaded(false);
    } catch (error) {
      log.error({ error: messageOf(error) }, 'reload failed; the configuration in force stays');
      instance?.metrics.reloaded(false);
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
      case 'snapshot':
        return send({
          kind: 'snapshot',
          snapshot: (await instance?.registry.getMetricsAsJSON()) ?? [],
        });
      case 'exposition':
        return scrapes.shift()?.(message.text);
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
