import type { JSX } from 'hono/jsx/jsx-runtime';
import { formatTime } from '../../../model/time.ts';
import type { Outcome, Point } from './api.ts';
import { count, seriesName, useFirst } from './parts.tsx';

const FIRST_ROWS = 500;
/** The brackets of a bucket, by the number that the API gives to its boundary rule. */
const BRACKETS = ['(]', '[)', '()', '[]'];

export function ResultTable({ outcome: { type, series } }: { outcome: Outcome }): JSX.Element {
  const [shown, notice] = useFirst(series, FIRST_ROWS);
  const hasLabels = type === 'vector' || type === 'matrix';
  const format = ([seconds, value]: Point): string =>
    type === 'matrix'
      ? `${formatValue(value)} at ${formatTime(Math.round(1000 * seconds))}`
      : formatValue(value);
  return (
    <div>
      {notice}
      <div class="card scroll">
        <table class="result">
          <thead>
            <tr>
              <th>{hasLabels ? count(series.length, 'series', 'series') : 'Type'}</th>
              <th>Value</th>
            </tr>
          </thead>
          <tbody>
            {shown.map((each) => (
              <tr>
                <td>
                  <code>{hasLabels ? seriesName(each) : type}</code>
                </td>
                <td>
                  <code>{each.points.map(format).join('\n')}</code>
                </td>
              </tr>
            ))}
          </tbody>
        </table>
      </div>
    </div>
  );
}

function formatValue(value: Point[1]): string {
  if (typeof value === 'string') return value;
  const buckets = (value.buckets ?? []).map(
    ([rule, from, to, n]) => `${BRACKETS[rule][0]}${from}, ${to}${BRACKETS[rule][1]}: ${n}`,
  );
  return [`count ${value.count}, sum ${value.sum}`, ...buckets].join('\n');
}
