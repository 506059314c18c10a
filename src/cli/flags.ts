import { InvalidArgumentError } from 'commander';
import { normalizePrefix } from '../config/address.ts';
import type { ListenAddress } from '../http/server.ts';

const MAX_WORKERS = 64;

export function parseListenAddress(text: string): ListenAddress {
  const [, bracketed, plain, port] = /^(?:(?:\[(.+)\]|([^:/]*)):)?(\d+)$/.exec(text.trim()) ?? [];
  if (!(Number(port) <= 65_535))
    throw new InvalidArgumentError('Expected host:port, or :port for every interface.');
  return {
    host: bracketed ?? (plain === undefined ? '127.0.0.1' : plain || undefined),
    port: Number(port),
  };
}

export function parseRoutePrefix(text: string): string {
  const prefix = normalizePrefix(text);
  if (!/^(\/(?!\.\.?(\/|$))[\w.~-]+)*$/.test(prefix))
    throw new InvalidArgumentError('Expected a path such as /promweave.');
  return prefix;
}

export function parseWorkers(text: string): number {
  const count = /^\d+$/.test(text) ? Number(text) : 0;
  if (count < 1 || count > MAX_WORKERS)
    throw new InvalidArgumentError(`Expected a number from 1 to ${MAX_WORKERS}.`);
  return count;
}

export function collect(value: string, earlier: readonly string[] = []): string[] {
  return [...earlier, value];
}

/** Prometheus's default retention: a wipe loses all that a replica holds, so all of it is judged. */
export const COVERAGE_START = '-15d';
