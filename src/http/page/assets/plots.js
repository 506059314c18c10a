// Draws the lines that the Explain section carries in data attributes. uPlot is a global.
import { AXIS, color, timeTicks, valueAxis } from './axes.js';

const REPLICA_HEIGHT = 64;
const MERGED_HEIGHT = 150;

const inUtc = (ms) => uPlot.tzDate(new Date(ms), 'Etc/UTC');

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
  const { labels, inSteps, size: axisWidth } = valueAxis(lines.flatMap(({ values }) => values));
  const lastTick = labels.length - 1;
  const allMs = lines.flatMap(({ timesMs }) => timesMs);
  const [firstMs, lastMs] = [Math.min(...allMs), Math.max(...allMs)];
  // A range far wider than its data, such as all of time, would leave nothing to see.
  const fullRange =
    !gap && lastMs > firstMs && endMs - startMs > 50 * (lastMs - firstMs)
      ? [firstMs, lastMs]
      : [startMs, endMs];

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
        { ...AXIS, size: isMerged ? 26 : 0, space: 70, values: isMerged ? timeTicks : () => [] },
        {
          ...AXIS,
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
