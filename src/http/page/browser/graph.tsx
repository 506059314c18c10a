import { useEffect, useRef, useState } from 'hono/jsx/dom';
import type { JSX } from 'hono/jsx/jsx-runtime';
import uPlot from 'uplot';
import { formatTime, type TimeRange } from '../../../model/time.ts';
import { formatDuration } from '../../../model/units.ts';
import { AXIS, timeTicks, valueAxis } from '../assets/axes.js';
import type { Series } from './api.ts';
import { seriesName, useFirst } from './parts.tsx';
import type { Steps } from './view.ts';

const FIRST_LINES = 100;
const HEIGHT = 340;
/** Neighbours are a golden angle apart. The lightness suits both a light and a dark page. */
const colorOf = (i: number): string => `oklch(0.64 0.16 ${(255 + 137.5 * i) % 360})`;

interface GraphProps {
  readonly series: readonly Series[];
  readonly steps: Steps;
  readonly onZoom: (range: TimeRange) => void;
}

export function Graph({ series, steps, onZoom }: GraphProps): JSX.Element {
  const holder = useRef<HTMLDivElement>(null);
  const output = useRef<HTMLOutputElement>(null);
  const zoom = useRef(onZoom);
  zoom.current = onZoom;
  const [shown, notice] = useFirst(series, FIRST_LINES);
  const [chosen, setChosen] = useState<Series | undefined>(undefined);
  const alone = shown.find((each) => each === chosen);

  useEffect(() => {
    const lines = shown
      .map((each, i) => ({ series: each, color: colorOf(i) }))
      .filter((line) => !alone || line.series === alone);
    return draw(holder.current as HTMLElement, lines, steps, {
      onZoom: (range) => zoom.current?.(range),
      onHover: (text) => output.current?.replaceChildren(text),
    });
  }, [series, shown.length, alone]);

  const values = shown.flatMap(({ points }) => points.map(([, value]) => value));
  const hints = [
    `Step ${formatDuration(steps.stepMs)}, times in UTC. Drag to zoom; pick a series to see it alone.`,
    values.some((value) => typeof value !== 'string') && 'Histograms are drawn by their count.',
    values.some((value) => /Inf|NaN/.test(`${value}`)) && 'NaN and infinite values are not drawn.',
  ];
  return (
    <div>
      {notice}
      <figure class="card graph">
        <div class="plot" ref={holder} />
        <output ref={output} data-hint={hints.filter(Boolean).join(' ')} />
        <ul>
          {shown.map((each, i) => (
            <li>
              <button
                type="button"
                aria-pressed={String(each === alone)}
                onClick={() => setChosen(each === alone ? undefined : each)}
              >
                <svg aria-hidden="true">
                  <rect width="14" height="4" rx="2" fill={colorOf(i)} />
                </svg>
                <code>{seriesName(each)}</code>
              </button>
            </li>
          ))}
        </ul>
      </figure>
    </div>
  );
}

interface Line {
  readonly series: Series;
  readonly color: string;
}

interface Listeners {
  readonly onZoom: (range: TimeRange) => void;
  readonly onHover: (text: string) => void;
}

/** Returns a function that removes the plot. */
function draw(
  holder: HTMLElement,
  lines: readonly Line[],
  steps: Steps,
  { onZoom, onHover }: Listeners,
): () => void {
  const { startMs, endMs, stepMs } = steps;
  const length = Math.floor((endMs - startMs) / stepMs) + 1;
  const timesMs = Array.from({ length }, (_, i) => startMs + i * stepMs);
  const values = lines.map(({ series }) => valuesOnSteps(series, steps, length));
  const { labels, inSteps, size } = valueAxis(values.flat());
  let nearest: number | null = null;

  const describe = ({ cursor: { idx } }: uPlot): void => {
    const value = nearest && idx != null ? values[nearest - 1][idx] : null;
    if (value === null || !nearest || idx == null) onHover('');
    else
      onHover(`${value} at ${formatTime(timesMs[idx])}  ${seriesName(lines[nearest - 1].series)}`);
  };
  const options: uPlot.Options = {
    width: holder.clientWidth,
    height: HEIGHT,
    ms: 1,
    tzDate: (ms) => uPlot.tzDate(new Date(ms), 'Etc/UTC'),
    padding: [10, 20, 0, 0],
    legend: { show: false },
    focus: { alpha: 0.45 },
    cursor: { y: false, focus: { prox: HEIGHT }, drag: { setScale: false, dist: 8 } },
    scales: { x: { range: [startMs, endMs] }, y: { range: [0, labels.length - 1] } },
    series: [
      {},
      ...lines.map(({ color }, i) => ({
        stroke: color,
        width: 1.5,
        points: { show: false, size: 4, fill: color, filter: lonePoints(values[i]) },
      })),
    ],
    axes: [
      { ...AXIS, size: 28, space: 90, values: timeTicks },
      { ...AXIS, size, space: 1, splits: [...labels.keys()], values: labels },
    ],
    hooks: {
      setCursor: [describe],
      setSeries: [
        (plot, i) => {
          nearest = i;
          describe(plot);
        },
      ],
      setSelect: [
        (plot) => {
          const { left, width } = plot.select;
          if (width > 0)
            onZoom({ startMs: plot.posToVal(left, 'x'), endMs: plot.posToVal(left + width, 'x') });
        },
      ],
    },
  };
  const plot = new uPlot(options, [timesMs, ...values.map((each) => each.map(inSteps))], holder);
  const sizes = new ResizeObserver(() =>
    plot.setSize({ width: holder.clientWidth, height: HEIGHT }),
  );
  sizes.observe(holder);
  const scheme = matchMedia('(prefers-color-scheme: dark)');
  scheme.onchange = () => plot.redraw();
  return () => {
    scheme.onchange = null;
    sizes.disconnect();
    plot.destroy();
    onHover('');
  };
}

/** Null where the series has no value, so that the line breaks there. */
function valuesOnSteps({ points }: Series, steps: Steps, length: number): (number | null)[] {
  const values = new Array<number | null>(length).fill(null);
  for (const [seconds, value] of points) {
    const number = Number(typeof value === 'string' ? value : value.count);
    const at = Math.round((1000 * seconds - steps.startMs) / steps.stepMs);
    if (Number.isFinite(number)) values[at] = number;
  }
  return values;
}

/** The values without a neighbour, which no line would show. */
function lonePoints(values: readonly (number | null)[]): number[] {
  const has = (at: number): boolean => typeof values[at] === 'number';
  return [...values.keys()].filter((at) => has(at) && !has(at - 1) && !has(at + 1));
}
