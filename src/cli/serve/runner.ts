import type { SettingsFlags } from '../../config/settings.ts';
import type { ListenAddress } from '../../http/server.ts';
import type { LogLevel } from '../../telemetry/log.ts';
import type { Loaded } from './reload.ts';

export interface ServeFlags extends SettingsFlags {
  readonly listenAddress: ListenAddress;
  readonly routePrefix: string;
  readonly logLevel: LogLevel;
  readonly workers: number;
}

/** Runs the gateway, in this process or in workers. */
export interface Runner {
  /** Starts listening, and returns the URL. */
  start(): Promise<string>;
  /** `undefined` reports a failed reload, which only the metrics record. */
  reload(loaded: Loaded | undefined): void;
  shutDown(withDelay: boolean): Promise<void>;
}
