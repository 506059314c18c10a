import type { JSX } from 'hono/jsx/jsx-runtime';
import { plural } from '../../model/format.ts';
import type { TimeRange } from '../../model/time.ts';
import { formatBytes } from '../../model/units.ts';
import type { ExplainedSeries, Line } from '../../read/explain.ts';
import type { Plan, SetPlan } from '../../read/plan/plan.ts';
import type { Report } from '../../read/report.ts';
import { DecisionList } from './decision.tsx';
import type { ExplainForm } from './explain-form.ts';
import { Pill, Table } from './parts.tsx';

const MAX_SHADED = 200;

export function ExplainSection({ form }: { form: ExplainForm }): JSX.Element {
  const { explanation, report, range, error } = form;
  const { plan, series, truncated } = explanation;
  return (
    <section id="explain">
      <h2>Explain a read</h2>
      <form action="./#explain">
        <label class="wide">
          Selector
          <input
            name="selector"
            value={form.selector}
            placeholder='up{job="node"}'
            spellcheck={false}
            required
          />
        </label>
        <label>
          From
          <input name="start" value={form.start} title="-1h, now, RFC 3339 or Unix seconds" />
        </label>
        <label>
          To
          <input name="end" value={form.end} title="-1h, now, RFC 3339 or Unix seconds" />
        </label>
        <label class="check">
          <input type="checkbox" name="dedup" value="false" checked={!form.dedup} />
          Keep replicas apart
        </label>
        <button type="submit">Explain</button>
      </form>
      {error && <p class="notice bad">{error}</p>}
      {form.notes.map((note) => (
        <p class="notice warn">{note}</p>
      ))}
      {[...(report?.missing ?? [])].map(([, cause]) => (
        <p class="notice warn">{`Partial: ${cause}`}</p>
      ))}
      {report && !error && series.length === 0 && (
        <p class="notice warn">{`No series matches. ${form.cause ?? ''}`}</p>
      )}
      {plan && report && <PlanTable plan={plan} report={report} />}
      {truncated && (
        <p class="notice warn">{`Only the first ${series.length > 1 ? `${series.length} series are` : 'series is'} shown. Narrow the selector to see the others.`}</p>
      )}
      {range && !error && series.map((each) => <SeriesCard series={each} range={range} />)}
    </section>
  );
}

function PlanTable({ plan, report }: { plan: Plan; report: Report }): JSX.Element {
  return (
    <Table columns={['Set', 'Decision', 'Why, and what came back']}>
      {plan.sets.map((set) => (
        <tr>
          <td>
            <code>{set.name}</code>
          </td>
          <td>
            <Pill tone={set.absence ? 'bad' : 'good'}>{set.absence ? 'down' : 'asked'}</Pill>
          </td>
          <td class="prose">{set.absence ?? <Replies set={set} report={report} />}</td>
        </tr>
      ))}
      {plan.prunedSets.map(({ name, reason }) => (
        <tr>
          <td>
            <code>{name}</code>
          </td>
          <td>
            <Pill tone="plain">pruned</Pill>
          </td>
          <td class="prose">{reason}</td>
        </tr>
      ))}
    </Table>
  );
}

function Replies({ set, report }: { set: SetPlan; report: Report }): JSX.Element {
  return (
    <>
      <div class="quiet">its labels and its time range can match</div>
      {set.replicas.map(({ backend }) => {
        const reply = report.backends.findLast((each) => each.backend === backend.name);
        return (
          <div class={reply?.error ? 'problem' : undefined}>
            <code>{backend.name}</code>{' '}
            {reply ? (reply.error ?? `sent ${formatBytes(reply.bytes)}`) : 'was not asked'}
          </div>
        );
      })}
    </>
  );
}

function SeriesCard({ series, range }: { series: ExplainedSeries; range: TimeRange }): JSX.Element {
  const { name, merged, replicas, fills, histograms, decision } = series;
  const { filled } = decision;
  return (
    <figure class="card series" data-range={JSON.stringify(range)}>
      <figcaption>
        <code>{name}</code> {histograms && <Pill tone="plain">histogram counts</Pill>}{' '}
        <Pill tone={filled > 0 ? 'warn' : 'plain'}>
          {filled > 0 ? `${plural(filled, 'sample')} filled` : 'nothing filled'}
        </Pill>{' '}
        {decision.overruled.length > 0 && <Pill tone="bad">overruled</Pill>}
      </figcaption>
      <DecisionList decision={decision} names={replicas.map((line) => line.name)} />
      {replicas.map((line, i) => (
        <Plot line={line} overruled={decision.overruled.filter(({ copy }) => copy === i)} />
      ))}
      <Plot line={merged} fills={fills} />
    </figure>
  );
}

interface PlotProps {
  readonly line: Line;
  /** Only the merged line has these. */
  readonly fills?: readonly TimeRange[];
  readonly overruled?: readonly TimeRange[];
}

/** The page's script draws into it. */
function Plot({ line, fills, overruled = [] }: PlotProps): JSX.Element {
  const { name, samples, holes, timesMs, values } = line;
  return (
    <div class={fills ? 'line merged' : 'line'}>
      <div class="legend">
        <code>{name}</code>
        <span class="quiet">{`${plural(samples, 'sample')}, ${plural(holes, 'hole')}`}</span>
        {overruled.length > 0 && <span class="quiet">Shaded: left out.</span>}
        {fills && <span class="quiet">Shaded: from a peer. Times are in UTC; drag to zoom.</span>}
        <output />
      </div>
      <div
        class="plot"
        data-line={JSON.stringify({
          timesMs,
          values,
          fills,
          overruled: overruled.slice(0, MAX_SHADED),
        })}
      />
    </div>
  );
}
