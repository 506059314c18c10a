import type { JSX } from 'hono/jsx/jsx-runtime';
import { plural } from '../../../model/format.ts';
import type { Gap, SetCoverage } from '../../../read/coverage/answer.ts';
import { beforeData, rowsOf } from '../../../read/coverage/rows.ts';
import {
  describeScope,
  doubtsOf,
  type Findings,
  judgeSet,
} from '../../../read/coverage/verdict.ts';
import {
  CAUSES,
  describeGap,
  formatTick,
  inDrawingOrder,
  longest,
  notesOn,
  rangeInMs,
} from '../../../read/coverage/words.ts';
import { explainLink } from './explain-link.ts';
import { type CoverageRequest, SPANS } from './request.ts';

const MAX_LISTED_GAPS = 20;
/** Links make up most of the page's size. Shorter gaps are drawn without one. */
const MAX_LINKED_GAPS = 200;
/** A set that began a minute ago still shows on a strip of a week. */
const MIN_DATA_SHARE = 0.005;

export function CoverageSection({ request }: { request: CoverageRequest }): JSX.Element {
  const { span, findings, error } = request;
  return (
    <section id="coverage">
      <h2>Coverage</h2>
      <nav class="spans" aria-label="Range of the timeline">
        <span class="quiet">Show who missed what in the last</span>
        {SPANS.map((each) => (
          <a
            href={`?coverage=${each}#coverage`}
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
          {doubtsOf(findings).map((doubt) => (
            <p class="notice warn">{doubt}</p>
          ))}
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
        <code>{set.set}</code> <span class="quiet">{plural(set.targets, 'target')}</span>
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
      {notesOn(set).map((line) => (
        <p class="notice warn">{line}</p>
      ))}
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
        return (
          <a href={explainLink(gap)}>
            <title>{describeGap(gap)}</title>
            <Bar kind="reach" from={from} to={to} />
            {bar}
          </a>
        );
      })}
    </svg>
  );
}

/** Unreachable targets get half the height, so that colour is not all that tells the causes apart. */
function Bar({
  kind,
  from = 0,
  to = 1,
}: {
  kind: string;
  from?: number;
  to?: number;
}): JSX.Element {
  // A browser draws no outline for a width of zero.
  const width = Math.max(0.001, 100 * (to - from));
  const [y, height] = kind === 'unreachable' ? ['50%', '50%'] : ['0', '100%'];
  return (
    <rect
      class={kind}
      x={`${(100 * from).toFixed(3)}%`}
      width={`${width.toFixed(3)}%`}
      y={y}
      height={height}
    />
  );
}
