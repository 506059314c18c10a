import { cpus } from 'node:os';
import { PROMETHEUS } from '../test/support/prometheus.ts';
import { requireTool } from '../test/support/require-tool.ts';

const verdicts: string[] = [];

export function show(value: number) {
  return value.toFixed(value < 0.1 ? 3 : value < 10 ? 2 : value < 100 ? 1 : 0);
}

export function row(...cells: string[]) {
  console.log(`| ${cells.join(' | ')} |`);
}

export function judge(what: string, value: number, most: number) {
  verdicts.push(`${value <= most ? 'met   ' : 'MISSED'}  ${what}: ${show(value)}, at most ${most}`);
}

export function printSetting() {
  console.log(
    `${requireTool(PROMETHEUS, 'prometheus')}\nNode ${process.version}, ${cpus().length} x ${cpus()[0].model}\n`,
  );
}

export function printVerdicts() {
  console.log(`\n${verdicts.join('\n')}`);
}
