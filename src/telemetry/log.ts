import { type DestinationStream, pino, stdTimeFunctions } from 'pino';

export const LOG_LEVELS = ['debug', 'info', 'warn', 'error'] as const;
export type LogLevel = (typeof LOG_LEVELS)[number];

export interface Logger extends Record<LogLevel, (fields: object, message: string) => void> {
  isLevelEnabled(level: LogLevel): boolean;
}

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
