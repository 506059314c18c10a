import { type DestinationStream, pino, stdTimeFunctions } from 'pino';
import type { Logger, LogLevel } from '../model/telemetry.ts';

/** One JSON object a line, on standard error unless told otherwise. */
export function createLogger(
  level: LogLevel,
  fields: Record<string, unknown> = {},
  destination: DestinationStream = process.stderr,
): Logger {
  const formatters = { level: (label: string) => ({ level: label }) };
  return pino(
    { level, base: fields, timestamp: stdTimeFunctions.isoTime, formatters },
    destination,
  );
}
