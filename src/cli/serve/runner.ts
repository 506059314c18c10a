import type { SettingsFlags } from '../../config/settings.ts';
import type { ListenAddress } from '../../http/server.ts';
import type { LogLevel } from '../../telemetry/log.ts';
import type { Reloadable } from './reload.ts';

export interface ServeFlags extends SettingsFlags {
  readonly listenAddress: ListenAddress;
  readonly routePrefix: string;
  readonly logLevel: LogLevel;
  readonly workers: number;
}

/** Runs the gateway, in this process or in workers. */
export interface Runner extends Reloadable {
  /** Starts listening, and returns the URL. */
  start(): Promise<string>;
  shutDown(withDelay: boolean): Promise<void>;
}
