import type { SettingsFlags } from '../../config/settings.ts';
import type { ReaderAddress } from '../../http/promql/reader-address.ts';
import type { ListenAddress } from '../../http/server.ts';
import type { LogLevel } from '../../telemetry/log.ts';
import type { Reloadable } from './reload.ts';

export interface ServeFlags extends SettingsFlags {
  readonly listenAddress: ListenAddress;
  readonly routePrefix: string;
  readonly logLevel: LogLevel;
  readonly workers: number;
  readonly enableLifecycle: boolean;
  /** The binary to run as the reader. */
  readonly prometheus?: string;
}

/** Runs the gateway, in this process or in workers. */
export interface Runner extends Reloadable {
  /** Starts listening, and returns the URL. */
  start(): Promise<string>;
  /** Tells where the reader is, or that there is none now. */
  readerMoved(address: ReaderAddress | undefined): void;
  shutDown(withDelay: boolean): Promise<void>;
}
