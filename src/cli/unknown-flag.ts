import type { Command } from 'commander';
import { distance } from 'fastest-levenshtein';

/** Replaces Commander's suggestion, which misses `--flag=value` and a part of a dotted flag. */
export function suggestFlags(command: Command): void {
  command.configureOutput({
    outputError(text, write) {
      // The value is left out, as it may be a secret.
      const [, flag] = /^error: unknown option '([^='\s]*)/.exec(text) ?? [];
      write(flag ? `error: unknown option '${flag}'\n${adviceOn(flag, command)}` : text);
    },
  });
}

function adviceOn(flag: string, command: Command): string {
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
