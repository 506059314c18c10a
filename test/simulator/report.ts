// Wrong answers as text for whoever has to find their cause. Times are seconds after `EPOCH_MS`.
import { formatTimed } from '../support/notation.ts';
import type { Wrong } from './limits.ts';
import { EPOCH_MS, INTERVAL_MS, type StoredSeries } from './world.ts';

type Answer = Pick<Wrong, 'values' | 'error'>;

/** The gateway's answer to a question, with that of each replica alone. */
export interface Finding extends Wrong {
  alone: Answer[];
}

const REPLICAS = 'ABC';

const describe = ({ values, error }: Answer) =>
  error ? `"${error.slice(0, 40)}"` : `[${values.map((value) => Number(value.toPrecision(4)))}]`;

/** A line for each wrong answer. The steps of a range query that follow one another share a line. */
export function describeWrong(findings: readonly Finding[]) {
  const runs: Finding[][] = [];
  for (const finding of findings) {
    const last = runs.at(-1)?.at(-1);
    const continues =
      last?.query === finding.query &&
      last.expr === finding.expr &&
      finding.timeMs - last.timeMs <= 1000;
    if (continues) runs.at(-1).push(finding);
    else runs.push([finding]);
  }
  return runs.map(([first, ...more]) => {
    const until = more.length > 0 ? ` (wrong until ${more.at(-1).timeMs / 1000} s)` : '';
    const alone = first.alone.map((answer, i) => `${REPLICAS[i]} ${describe(answer)}`).join(', ');
    return `${first.mode} at ${first.timeMs / 1000} s${until}: ${first.expr}: gateway ${describe(first)}, ${alone}`;
  });
}

/** The samples around the first wrong answer to each question. */
export function describeStored(findings: readonly Finding[], stored: readonly StoredSeries[][]) {
  return [...new Set(findings.map(({ expr }) => expr))].flatMap((expr) => {
    const { timeMs } = findings.find((each) => each.expr === expr);
    const words = expr.split(/[^\w:]+/);
    const lines = stored.flatMap((all, i) =>
      all
        .filter(({ labels }) => words.includes(labels.__name__))
        .map(({ labels: { __name__, job, instance, ...labels }, samples }) => {
          const near = samples
            .map((sample) => ({ ...sample, t: String(Number(sample.t) - EPOCH_MS) }))
            .filter(({ t }) => Math.abs(Number(t) - timeMs) <= 6 * INTERVAL_MS);
          return `  ${REPLICAS[i]} ${__name__}${JSON.stringify(labels)} ${formatTimed(near)}`;
        }),
    );
    return [`Stored for ${expr} around ${timeMs / 1000} s:`, ...lines];
  });
}
