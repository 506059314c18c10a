// Draws the lines that the Explain section carries in data attributes. uPlot is a global.
const REPLICA_HEIGHT = 64;
const MERGED_HEIGHT = 150;
const AXIS_FONT = '12px system-ui, sans-serif';
const AXIS_GAP = 12;

const color = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();
const inUtc = (ms) => uPlot.tzDate(new Date(ms), 'Etc/UTC');
const DAY_MS = 86_400_000;

function timeTicks(plot, ticks) {
  const spanMs = plot.scales.x.max - plot.scales.x.min;
  const [from, to] = spanMs > DAY_MS ? [5, 16] : [11, spanMs < 600_000 ? 19 : 16];
  return ticks.map((ms) => new Date(ms).toJSON()?.slice(from, to).replace('T', ' '));
}

/**
 * Round values from below `least` to above `most`, with `first` counted in steps from zero. Labels
 * have as many digits as it takes to tell them apart, so a counter that grows by thousands at 8.5T
 * is written out in full.
 */
function valueTicks(least, most) {
  const size = Math.max(Math.abs(least), Math.abs(most));
  const span = most / 4 - least / 4 || size / 10 || 1;
  // A double has no more digits than this, and no smaller powers of ten.
  const rough = Math.max(span, size * 1e-15, 1e-300);
  const power = Math.floor(Math.log10(rough));
  const step = [1, 2, 5, 10].map((n) => Number(`${n}e${power}`)).find((each) => each >= rough);
  const margin = least === most ? 1 : 0;
  const first = Math.floor(least / step) - margin;
  const count = Math.max(1, Math.ceil(most / step) + margin - first);
  const ticks = Array.from({ length: count + 1 }, (_, i) => (first + i) * step);

  const top = Math.max(...ticks.filter(Number.isFinite).map(Math.abs));
  const digits = Math.min(17, Math.floor(Math.log10(top)) - Math.floor(Math.log10(step)) + 1);
  let notation = top >= 1e4 && digits <= 5 ? 'compact' : 'standard';
  if (top < 1e-4 || top >= 1e16) notation = 'scientific';
  const { format } = new Intl.NumberFormat('en', { notation, maximumSignificantDigits: digits });
  const labels = ticks.map((tick) => (tick === 0 ? '0' : format(tick).replace('E', 'e')));
  return { first, step, labels };
}

function widthOf(labels) {
  const ctx = document.createElement('canvas').getContext('2d');
  ctx.font = AXIS_FONT;
  return Math.ceil(Math.max(...labels.map((label) => ctx.measureText(label).width)));
}

function shade(plot, stretches, tone) {
  const { ctx, bbox } = plot;
  ctx.save();
  ctx.fillStyle = color(tone);
  for (const { startMs, endMs } of stretches) {
    const left = Math.max(bbox.left, plot.valToPos(startMs, 'x', true));
    const right = Math.min(bbox.left + bbox.width, plot.valToPos(endMs, 'x', true));
    if (right >= left) ctx.fillRect(left, bbox.top, Math.max(2, right - left), bbox.height);
  }
  ctx.restore();
}

/** Draws a dashed line at each end of the gap that was clicked on the timeline. */
function markGap(plot, gap) {
  const { ctx, bbox } = plot;
  ctx.save();
  ctx.strokeStyle = color('text');
  ctx.lineWidth = uPlot.pxRatio;
  ctx.setLineDash([4 * uPlot.pxRatio, 3 * uPlot.pxRatio]);
  ctx.beginPath();
  for (const ms of [gap.startMs, gap.endMs]) {
    if (ms < plot.scales.x.min || ms > plot.scales.x.max) continue;
    const x = plot.valToPos(ms, 'x', true);
    ctx.moveTo(x, bbox.top);
    ctx.lineTo(x, bbox.top + bbox.height);
  }
  ctx.stroke();
  ctx.restore();
}

function showValue(plot, values, output) {
  const at = plot.cursor.idx;
  const value = values[at] ?? null;
  output.textContent =
    value === null ? '' : `${value} at ${new Date(plot.data[0][at]).toJSON()?.slice(11, 19)} UTC`;
}

/** The lines of one series share their scales, their cursor and their zoom. */
function drawSeries(figure, key) {
  const { startMs, endMs, gap } = JSON.parse(figure.dataset.range);
  const holders = [...figure.querySelectorAll('.plot')];
  const lines = holders.map((holder) => JSON.parse(holder.dataset.line));
  const all = lines.flatMap(({ values }) => values).filter((value) => value !== null);
  const { first, step, labels } =
    all.length > 0 ? valueTicks(Math.min(...all), Math.max(...all)) : valueTicks(0, 1);
  // Values are plotted in steps from the first tick, as uPlot takes a small change in a large
  // value for none, and finds no ticks for very small or very large ones.
  const inSteps = (value) => (value === null ? null : value / step - first);
  const lastTick = labels.length - 1;
  const axisWidth = Math.max(32, widthOf(labels)) + AXIS_GAP;
  const allMs = lines.flatMap(({ timesMs }) => timesMs);
  const [firstMs, lastMs] = [Math.min(...allMs), Math.max(...allMs)];
  // A range far wider than its data, such as all of time, would leave nothing to see.
  const fullRange =
    !gap && lastMs > firstMs && endMs - startMs > 50 * (lastMs - firstMs)
      ? [firstMs, lastMs]
      : [startMs, endMs];
  const axis = {
    font: AXIS_FONT,
    stroke: () => color('quiet'),
    grid: { stroke: () => color('grid'), width: 1 },
    ticks: { show: false },
  };

  const plots = lines.map(({ timesMs, values, isMerged, shaded }, i) => {
    const holder = holders[i];
    const stroke = () => color(isMerged ? 'accent' : `replica-${i % 3}`);
    const options = {
      width: holder.clientWidth,
      height: isMerged ? MERGED_HEIGHT : REPLICA_HEIGHT,
      ms: 1,
      tzDate: inUtc,
      padding: [7, 20, isMerged ? 0 : 7, 0],
      legend: { show: false },
      cursor: { y: false, sync: { key }, bind: { dblclick: () => () => showWhole() } },
      scales: {
        x: { auto: false, min: fullRange[0], max: fullRange[1] },
        y: { range: [0, lastTick] },
      },
      series: [
        {},
        { stroke, width: 1.5, points: { show: timesMs.length < 40, size: 4, fill: stroke } },
      ],
      axes: [
        { ...axis, size: isMerged ? 26 : 0, space: 70, values: isMerged ? timeTicks : () => [] },
        {
          ...axis,
          size: axisWidth,
          space: 1,
          splits: isMerged ? [...labels.keys()] : [0, lastTick],
          values: (_, ticks) => ticks.map((tick) => labels[tick]),
        },
      ],
      hooks: {
        drawClear: [(plot) => shade(plot, shaded, isMerged ? 'fill' : 'overruled')],
        draw: gap ? [(plot) => markGap(plot, gap)] : [],
        setCursor: [
          (plot) => showValue(plot, values, holder.parentElement.querySelector('output')),
        ],
      },
    };
    const plot = new uPlot(options, [timesMs, values.map(inSteps)], holder);
    new ResizeObserver(() =>
      plot.setSize({ width: holder.clientWidth, height: options.height }),
    ).observe(holder);
    matchMedia('(prefers-color-scheme: dark)').addEventListener('change', () => plot.redraw());
    return plot;
  });
  function showWhole() {
    for (const plot of plots) plot.setScale('x', { min: fullRange[0], max: fullRange[1] });
  }
}

for (const [i, figure] of document.querySelectorAll('figure.series').entries())
  drawSeries(figure, `series-${i}`);
