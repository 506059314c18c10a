import type { JSX } from 'hono/jsx/jsx-runtime';
import { messageOf } from '../../model/errors.ts';
import { plural } from '../../model/format.ts';
import { METRIC_NAME } from '../../model/labels.ts';
import { anyOf, formatSelector, type Matcher } from '../../model/matchers.ts';
import { parseSelector } from '../../model/selector.ts';
import type { TimeRange } from '../../model/time.ts';
import { parseDuration } from '../../model/units.ts';
import type { Gap, SetCoverage } from '../../read/coverage/answer.ts';
import { beforeData, rowsOf } from '../../read/coverage/rows.ts';
import { caveatsOf, describeScope, type Findings, judgeSet } from '../../read/coverage/verdict.ts';
import {
  CAUSES,
  describeGap,
  formatSecond,
  formatTick,
  inDrawingOrder,
  longest,
  notesOn,
  rangeInMs,
} from '../../read/coverage/words.ts';
import type { Gateway } from '../../read/gateway.ts';
import { coverage } from '../api/coverage.ts';
import { type AppContext, withRequest } from '../context.ts';
import { shownWarnings } from '../disclosure.ts';
import { AsOf, Notices } from './parts.tsx';

const SPANS = ['1h', '6h', '1d', '3d', '1w'];
const MAX_SPAN_MS = 7 * 86_400_000;

/** The timeline that was asked for, if any, and what came of it. */
interface CoverageRequest {
  readonly span?: string;
  readonly findings?: Findings;
  readonly error?: string;
}

/** Reads nothing unless the URL asks for a timeline, and never fails the page. */
export async function runCoverageRequest(
  c: AppContext,
  gateway: Gateway,
): Promise<CoverageRequest> {
  const asked = c.req.query('coverage');
  if (!asked) return {};
  const spanMs = parseDuration(asked);
  if (!spanMs || spanMs > MAX_SPAN_MS) return { error: 'coverage must be a duration of up to 1w' };
  const span = SPANS.find((each) => parseDuration(each) === spanMs);
  const endMs = Date.now();
  const range = { startMs: endMs - spanMs, endMs };
  const form = new Map([
    ['start', [String(range.startMs / 1000)]],
    ['end', [String(range.endMs / 1000)]],
  ]);
  try {
    const findings = await withRequest(c, gateway, 'metadata', async (request) => {
      const sets = await coverage(request, form);
      return { range, selectors: [], sets, warnings: shownWarnings(request.report) };
    });
    return { span, findings };
  } catch (error) {
    return { span, error: messageOf(error) };
  }
}

const MAX_LISTED_GAPS = 20;
/** Links make up most of the page's size. Shorter gaps are drawn without one. */
const MAX_LINKED_GAPS = 200;
/** A set that began a minute ago still shows on a strip of a week. */
const MIN_DATA_SHARE = 0.005;
/** A click this near to a gap, as a share of the strip, opens it, unless another gap is nearer. */
const REACH_SHARE = 0.02;

export function CoverageSection({ request }: { request: CoverageRequest }): JSX.Element {
  const { span, findings, error } = request;
  return (
    <section id="coverage">
      <h2>Coverage</h2>
      <nav class="spans" aria-label="Range of the timeline">
        <span class="quiet">Show who missed what in the last</span>
        {/* With a fragment, the browser would not ask again for the range that it shows. */}
        {SPANS.map((each) => (
          <a
            href={`?coverage=${each}`}
            aria-current={each === span ? 'true' : undefined}
            rel="nofollow"
          >
            {each}
          </a>
        ))}
      </nav>
      {error && <p class="notice bad">{error}</p>}
      {findings && (
        <>
          <p class="quiet">{describeScope(findings).join(' ')}</p>
          <Notices texts={caveatsOf(findings)} />
          {findings.sets.map((set) => (
            <Timeline set={set} findings={findings} />
          ))}
          <p class="key">
            {Object.entries({ covered: 'no gap', empty: 'no data', ...CAUSES }).map(
              ([kind, text]) => (
                <span>
                  <svg aria-hidden="true">
                    <Bar kind={kind} />
                  </svg>
                  {text}
                </span>
              ),
            )}
            <span>Times are in UTC. A gap opens Explain.</span>
          </p>
        </>
      )}
    </section>
  );
}

function Timeline({ set, findings }: { set: SetCoverage; findings: Findings }): JSX.Element {
  const range = rangeInMs(set);
  const rows = rowsOf(set);
  const listed = rows.filter(({ gaps }) => gaps?.length);
  return (
    <figure class="card timeline">
      <figcaption>
        <code>{set.set}</code> <span class="quiet">{plural(set.targets, 'target')},</span>{' '}
        <AsOf atMs={findings.range.endMs} />
      </figcaption>
      {rows.map(({ name, labels, gaps }) => (
        <div class="strip">
          <span>
            <code>{name}</code>{' '}
            <span class="quiet">
              {labels && `${labels}, `}
              {gaps ? plural(gaps.length, 'gap') : 'unknown'}
            </span>
          </span>
          {gaps ? (
            <Strip gaps={gaps} set={set} />
          ) : (
            <svg aria-hidden="true">
              <Bar kind="unknown" />
            </svg>
          )}
        </div>
      ))}
      <div class="strip">
        <div class="axis">
          {[0, 0.5, 1].map((part) => (
            <span>{formatTick(range.startMs + part * (range.endMs - range.startMs), range)}</span>
          ))}
        </div>
      </div>
      {listed.length > 0 && (
        <details>
          <summary>The gaps as a list</summary>
          {listed.map(({ name, gaps = [] }) => (
            <ul aria-label={name}>
              {longest(gaps, MAX_LISTED_GAPS).map((gap) => (
                <li>
                  <code>{name}</code> <a href={explainLink(gap)}>{describeGap(gap)}</a>
                </li>
              ))}
              {gaps.length > MAX_LISTED_GAPS && (
                <li>and {plural(gaps.length - MAX_LISTED_GAPS, 'shorter gap')}</li>
              )}
            </ul>
          ))}
        </details>
      )}
      <Notices texts={notesOn(set)} />
      {judgeSet(set, findings).map(({ tone, text }) => (
        <p class={`notice ${tone}`}>{text}</p>
      ))}
    </figure>
  );
}

function Strip({ gaps, set }: { gaps: readonly Gap[]; set: SetCoverage }): JSX.Element {
  const range = rangeInMs(set);
  const shareAt = (ms: number): number =>
    Math.max(0, Math.min(1, (ms - range.startMs) / (range.endMs - range.startMs)));
  const dataFrom = shareAt(beforeData(set)?.endMs ?? range.startMs);
  const linked = new Set(longest(gaps, MAX_LINKED_GAPS));
  const reachMs = REACH_SHARE * (range.endMs - range.startMs);
  return (
    // biome-ignore lint/a11y/noSvgWithoutTitle: it holds links, and each has its own title
    <svg>
      {dataFrom > 0 && <Bar kind="empty" to={dataFrom} />}
      <Bar kind="covered" from={Math.min(dataFrom, 1 - MIN_DATA_SHARE)} />
      {inDrawingOrder(gaps).map((gap) => {
        const { startMs, endMs } = rangeInMs(gap);
        const [from, to] = [startMs, endMs].map(shareAt);
        const bar = <Bar kind={gap.cause} from={from} to={to} />;
        if (!linked.has(gap)) return bar;
        const reach = reachOf(gap, gaps, reachMs);
        return (
          <a href={explainLink(gap)}>
            <title>{describeGap(gap)}</title>
            <Bar kind="reach" from={shareAt(reach.startMs)} to={shareAt(reach.endMs)} />
            {bar}
          </a>
        );
      })}
    </svg>
  );
}

/** The gap with a margin on each side, which ends halfway to the next gap at the latest. */
function reachOf(gap: Gap, all: readonly Gap[], maxMarginMs: number): TimeRange {
  let [beforeMs, afterMs] = [maxMarginMs, maxMarginMs];
  const halfMs = (seconds: number): number => Math.max(0, (1000 * seconds) / 2);
  for (const { start, end } of all) {
    if (start < gap.start) beforeMs = Math.min(beforeMs, halfMs(gap.start - end));
    if (end > gap.end) afterMs = Math.min(afterMs, halfMs(start - gap.end));
  }
  const { startMs, endMs } = rangeInMs(gap);
  return { startMs: startMs - beforeMs, endMs: endMs + afterMs };
}

/** Unreachable targets get half the height, so that colour is not all that tells the causes apart. */
function Bar(props: { kind: string; from?: number; to?: number }): JSX.Element {
  const { kind, from = 0, to = 1 } = props;
  // A browser draws no outline for a width of zero.
  const width = Math.max(0.001, 100 * (to - from));
  const [y, height] = kind === 'unreachable' ? ['50%', '50%'] : ['0', '100%'];
  const percent = (value: number): string => `${value.toFixed(3)}%`;
  return <rect class={kind} x={percent(100 * from)} width={percent(width)} y={y} height={height} />;
}

const MIN_MARGIN_MS = 300_000;
/** Keeps the link within what proxies allow a request line. */
const MAX_SELECTOR_LENGTH = 1500;

/** Explain, on the `up` series of a gap's example targets, with some time before and after the gap. */
function explainLink(gap: Gap): string {
  const { startMs, endMs } = rangeInMs(gap);
  const marginMs = Math.max(MIN_MARGIN_MS, (endMs - startMs) / 2);
  const search = new URLSearchParams({
    selector: selectorOfAll(gap.examples),
    start: formatSecond(startMs - marginMs),
    end: formatSecond(endMs + marginMs),
    gap_start: String(gap.start),
    gap_end: String(gap.end),
  });
  return `?${search}`;
}

/** `up{a="1"}` and `up{a="2"}` give `up{a=~"1|2"}`. */
function selectorOfAll(series: readonly string[]): string {
  const [first = 'up'] = series;
  if (series.length < 2 || series.some(({ length }) => length > MAX_SELECTOR_LENGTH)) return first;
  const targets = series.map(
    (text) => new Map(parseSelector(text).map(({ name, value }) => [name, value])),
  );
  const names = new Set(targets.flatMap((labels) => [...labels.keys()]));
  names.delete(METRIC_NAME);
  const matchers = [...names].map((name): Matcher => {
    const values = [...new Set(targets.map((labels) => labels.get(name) ?? ''))];
    return values.length === 1 ? { name, op: '=', value: values[0] } : anyOf(name, values);
  });
  const selector = `up${formatSelector(matchers)}`;
  return selector.length > MAX_SELECTOR_LENGTH ? first : selector;
}
