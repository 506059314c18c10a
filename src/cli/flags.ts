import { type Command, InvalidArgumentError } from 'commander';
import { distance } from 'fastest-levenshtein';
import { normalizePrefix } from '../config/address.ts';
import type { ListenAddress } from '../http/server.ts';
import { parseDuration } from '../model/units.ts';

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

export function parseExternalUrl(text: string): URL {
  const url = /^https?:\/\/[^?#@]+$/i.test(text) ? URL.parse(text) : null;
  if (!url) throw new InvalidArgumentError('Expected a URL such as https://promweave.example.com.');
  parseRoutePrefix(url.pathname);
  return url;
}

export function parseWorkers(text: string): number {
  const count = /^\d+$/.test(text) ? Number(text) : 0;
  if (count < 1 || count > MAX_WORKERS)
    throw new InvalidArgumentError(`Expected a number from 1 to ${MAX_WORKERS}.`);
  return count;
}

export function parseTimeout(text: string): number {
  const ms = parseDuration(text);
  if (!ms || ms >= 2 ** 31)
    throw new InvalidArgumentError('Expected a duration such as 30s or 5m.');
  return ms;
}

export function parseBoolean(text: string): boolean {
  if (!/^(true|false|1|0)$/i.test(text)) throw new InvalidArgumentError('Expected true or false.');
  return /^(true|1)$/i.test(text);
}

export function collect(value: string, earlier: readonly string[] = []): string[] {
  return [...earlier, value];
}

/** Prometheus's default retention: a wipe loses all that a replica holds, so all of it is judged. */
export const COVERAGE_START = '-15d';

/** Replaces Commander's suggestion, which misses `--flag=value` and a part of a dotted flag. */
export function suggestFlags(command: Command): void {
  command.configureOutput({
    outputError(text, write) {
      // The value is left out, as it may be a secret.
      const [, flag] = /^error: unknown option '([^='\s]*)/.exec(text) ?? [];
      write(flag ? `error: unknown option '${flag}'\n${adviceOnFlag(flag, command)}` : text);
    },
  });
}

function adviceOnFlag(flag: string, command: Command): string {
  const flags = flagsOf(command);
  if (flags.includes(flag)) return `(${flag} takes no value)\n`;
  const owners = (command.parent ?? command).commands
    .filter((other) => flagsOf(other).includes(flag))
    .map((other) => `promweave ${other.name()}`);
  if (owners.length > 0) return `(It is a flag of ${owners.join(' and ')})\n`;
  const likely = likelyFlags(flag, flags);
  return likely.length > 0 ? `(Did you mean ${likely.join(' or ')}?)\n` : '';
}

function flagsOf(command: Command): string[] {
  return command
    .createHelp()
    .visibleOptions(command)
    .flatMap(({ long }) => long ?? []);
}

/** The flags that are spelt most like `typed`, whole or in a part, as `--listen` is in `--web.listen-address`. */
function likelyFlags(typed: string, flags: readonly string[]): string[] {
  const word = wordsOf(typed).join('');
  if (word.length < 3) return [];
  const scored = flags.map((flag) => {
    const words = wordsOf(flag);
    const runs = words.flatMap((_, from) =>
      words.slice(from).map((_, more) => words.slice(from, from + more + 1)),
    );
    // Among runs that are equally near, the one that leaves out the fewest words wins.
    const scores = runs.map((run) => typos(word, run.join('')) + (words.length - run.length) / 10);
    return { flag, score: Math.min(...scores) };
  });
  const best = Math.min(...scored.map(({ score }) => score));
  if (Math.floor(best) > word.length / 3) return [];
  return scored.filter(({ score }) => score === best).map(({ flag }) => flag);
}

/** Letters in the wrong order count as one typo. */
function typos(a: string, b: string): number {
  const sorted = (text: string): string => [...text].sort().join('');
  return Math.min(distance(a, b), sorted(a) === sorted(b) ? 1 : Infinity);
}

function wordsOf(flag: string): string[] {
  return flag.toLowerCase().match(/[a-z0-9]+/g) ?? [];
}
