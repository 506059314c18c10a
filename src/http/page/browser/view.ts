// What a panel shows, and how the URL holds it. The parameters are those of Prometheus 2 and 3, so
// their links and the links in alerts open here.
import { parseTypedTime, type TimeRange, TYPED_TIME_HELP } from '../../../model/time.ts';
import { parseDuration } from '../../../model/units.ts';

/** A link must not start a flood of queries. */
export const MAX_PANELS = 20;
const POINTS_PER_GRAPH = 250;

/** The texts are as they were typed. */
export interface View {
  readonly expression: string;
  readonly tab: 'table' | 'graph';
  /** The time of a table, and the end of a graph. Empty for now. */
  readonly time: string;
  readonly range: string;
  /** Empty to choose it by the range. */
  readonly step: string;
  readonly dedup: boolean;
}

export const EMPTY_VIEW: View = {
  expression: '',
  tab: 'table',
  time: '',
  range: '1h',
  step: '',
  dedup: true,
};

export function parseViews(search: string): View[] {
  const parameters = new URLSearchParams(search);
  const panels = new Set([...parameters.keys()].flatMap((key) => /^g\d+\./.exec(key) ?? []));
  const views = [...panels].slice(0, MAX_PANELS).map((panel): View => {
    const get = (name: string): string => parameters.get(panel + name) ?? '';
    const tab = /^(0|graph)$/.test(get('tab')) ? 'graph' : 'table';
    const [end, moment] = [get('end_input'), get('moment_input')];
    return {
      expression: get('expr'),
      tab,
      time: tab === 'graph' ? end || moment : moment || end,
      range: get('range_input') || EMPTY_VIEW.range,
      step: get('step_input') || get('res_step'),
      dedup: get('deduplicate') !== '0',
    };
  });
  return views.length > 0 ? views : [EMPTY_VIEW];
}

export function formatViews(views: readonly View[]): string {
  const pairs = views.flatMap(({ expression, tab, time, range, step, dedup }, i) =>
    Object.entries({
      expr: expression,
      tab,
      range_input: range,
      [tab === 'graph' ? 'end_input' : 'moment_input']: time,
      step_input: step,
      deduplicate: dedup ? '' : '0',
    })
      .filter(([, value]) => value !== '')
      .map(([name, value]) => [`g${i}.${name}`, value]),
  );
  return `?${new URLSearchParams(pairs)}`;
}

export interface Steps extends TimeRange {
  readonly stepMs: number;
}

/** The times of a view's graph. A table is for the last of them. Throws if a field is wrong. */
export function stepsOf({ time, range, step }: View, nowMs: number): Steps {
  // Prometheus writes a time in UTC, without a zone.
  const zoned = time.trim().replace(/^\d{4}-\d\d-\d\d[T ][\d:.]+$/, '$&Z');
  const endMs = parseTypedTime(zoned || 'now', nowMs);
  if (endMs === undefined) throw new Error(`${TYPED_TIME_HELP}, not ${JSON.stringify(time)}`);
  const rangeMs = durationOf('range', range);
  const stepMs = step.trim()
    ? durationOf('step', step)
    : 1000 * Math.max(1, Math.floor(rangeMs / POINTS_PER_GRAPH / 1000));
  return { startMs: endMs - rangeMs, endMs, stepMs };
}

function durationOf(field: string, text: string): number {
  const ms = parseDuration(text) ?? Math.round(1000 * Number(text));
  if (ms > 0 && ms < Infinity) return ms;
  throw new Error(`the ${field} must be a duration such as 30s or 6h, not ${JSON.stringify(text)}`);
}
