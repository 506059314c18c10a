import { builtInValues, fillVariables, variablesIn } from '../../../model/grafana.ts';
import type { QueryReport } from '../../../model/query-report.ts';
import { type Steps, stepsOf, type View } from './view.ts';

/** Beside the page, so that it follows a route prefix, and a proxy that rewrites the path. */
export const API = `${location.origin}${location.pathname.replace(/[^/]*$/, '')}api/v1`;

export interface Histogram {
  readonly count: string;
  readonly sum: string;
  readonly buckets?: readonly (readonly [rule: number, from: string, to: string, count: string])[];
}

export type Point = readonly [seconds: number, value: string | Histogram];

export interface Series {
  readonly labels: Readonly<Record<string, string>>;
  readonly points: readonly Point[];
}

/** All that came of running a view. */
export interface Outcome {
  readonly view: View;
  readonly atMs: number;
  /** These two are what was sent. They are unset if a field of the view is wrong. */
  readonly expression?: string;
  readonly steps?: Steps;
  readonly type?: Data['resultType'];
  readonly series: readonly Series[];
  readonly error?: string;
  readonly warnings: readonly string[];
  readonly infos: readonly string[];
  readonly report?: QueryReport;
}

interface JsonSeries {
  readonly metric: Series['labels'];
  readonly value?: Point;
  readonly histogram?: Point;
  readonly values?: Point[];
  readonly histograms?: Point[];
}

type Data =
  | { readonly resultType: 'vector' | 'matrix'; readonly result: readonly JsonSeries[] }
  | { readonly resultType: 'scalar' | 'string'; readonly result: Point };

interface Answer extends Partial<Pick<Outcome, 'error' | 'warnings' | 'infos' | 'report'>> {
  readonly data?: Data;
}

/** Never throws: a failure is an outcome too. */
export async function run(view: View, signal: AbortSignal): Promise<Outcome> {
  const nothing = { view, atMs: Date.now(), series: [], warnings: [], infos: [] };
  try {
    const steps = stepsOf(view, nothing.atMs);
    const values = builtInValues(steps.endMs - steps.startMs, steps.stepMs);
    const expression = fillVariables(view.expression, values);
    const { data, error, warnings, infos, report } = await ask(view, expression, steps, signal);
    const series = data ? seriesOf(data) : [];
    const notes = notesOnVariables(view.expression, values, series.length === 0);
    return {
      ...nothing,
      expression,
      steps,
      type: data?.resultType,
      series,
      error,
      warnings: warnings ?? [],
      infos: [...notes, ...(infos ?? [])],
      report,
    };
  } catch (error) {
    return { ...nothing, error: (error as Error).message };
  }
}

async function ask(view: View, query: string, steps: Steps, signal: AbortSignal): Promise<Answer> {
  const [start, end, step] = [steps.startMs, steps.endMs, steps.stepMs].map((ms) => `${ms / 1000}`);
  const isGraph = view.tab === 'graph';
  const url = `${API}/${isGraph ? 'query_range' : 'query'}${view.dedup ? '' : '?dedup=false'}`;
  const body = new URLSearchParams({
    query,
    report: 'true',
    // For "now", the server's clock is a better one than the browser's.
    ...(isGraph ? { start, end, step } : view.time.trim() && { time: end }),
  });
  try {
    const response = await fetch(url, { method: 'POST', body, signal });
    const isJson = response.headers.get('content-type')?.includes('json');
    const answer: Answer = isJson ? await response.json() : {};
    if (answer.data || answer.error) return answer;
    // This comes from a proxy.
    const text = isJson ? JSON.stringify(answer) : await response.text();
    return { error: `HTTP ${response.status} ${response.statusText}: ${text}` };
  } catch (error) {
    return { error: `no whole answer came from the gateway: ${(error as Error).message}` };
  }
}

function seriesOf({ resultType, result }: Data): Series[] {
  if (resultType !== 'vector' && resultType !== 'matrix')
    return [{ labels: {}, points: [result as Point] }];
  return result.map(({ metric, value, histogram, values = [], histograms = [] }) => ({
    labels: metric,
    points: [value, histogram, ...values, ...histograms]
      .filter((point) => point !== undefined)
      .sort(([a], [b]) => a - b),
  }));
}

function notesOnVariables(
  expression: string,
  values: ReadonlyMap<string, string>,
  isEmpty: boolean,
): Set<string> {
  const notes = variablesIn(expression).flatMap(({ text, name, isQuoted }) => {
    if (isQuoted)
      return isEmpty ? `${text} looks like a Grafana variable. Put a value in its place.` : [];
    const remedy = values.has(name)
      ? `Here it was taken as ${values.get(name)}.`
      : 'Put a value in its place.';
    return `${text} is a variable that Grafana fills in. ${remedy}`;
  });
  return new Set(notes);
}
