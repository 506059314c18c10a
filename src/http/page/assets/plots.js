// Draws the lines that the Explain section carries in data attributes. uPlot is a global.
const REPLICA_HEIGHT = 64;
const MERGED_HEIGHT = 150;
const AXIS_WIDTH = 64;

const color = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();
const number = new Intl.NumberFormat('en', { notation: 'compact', maximumSignificantDigits: 4 });
const inUtc = (ms) => uPlot.tzDate(new Date(ms), 'Etc/UTC');
const DAY_MS = 86_400_000;

function timeTicks(plot, ticks) {
  const spanMs = plot.scales.x.max - plot.scales.x.min;
  const [from, to] = spanMs > DAY_MS ? [5, 16] : [11, spanMs < 600_000 ? 19 : 16];
  return ticks.map((ms) => new Date(ms).toJSON()?.slice(from, to).replace('T', ' '));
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

function showValue(plot, output) {
  const at = plot.cursor.idx;
  const value = plot.data[1][at] ?? null;
  output.textContent =
    value === null ? '' : `${value} at ${new Date(plot.data[0][at]).toJSON()?.slice(11, 19)} UTC`;
}

/** The lines of one series share their scales, their cursor and their zoom. */
function drawSeries(figure, key) {
  const { startMs, endMs } = JSON.parse(figure.dataset.range);
  const holders = [...figure.querySelectorAll('.plot')];
  const lines = holders.map((holder) => JSON.parse(holder.dataset.line));
  const all = lines.flatMap(({ values }) => values).filter((value) => value !== null);
  const valueRange =
    all.length > 0 ? uPlot.rangeNum(Math.min(...all), Math.max(...all), 0.1, true) : [0, 1];
  const allMs = lines.flatMap(({ timesMs }) => timesMs);
  const [firstMs, lastMs] = [Math.min(...allMs), Math.max(...allMs)];
  // A range far wider than its data, such as all of time, would leave nothing to see.
  const fullRange =
    lastMs > firstMs && endMs - startMs > 50 * (lastMs - firstMs)
      ? [firstMs, lastMs]
      : [startMs, endMs];
  const axis = {
    stroke: () => color('quiet'),
    grid: { stroke: () => color('grid'), width: 1 },
    ticks: { show: false },
  };

  const plots = lines.map(({ timesMs, values, fills, overruled }, i) => {
    const holder = holders[i];
    const stroke = () => color(fills ? 'accent' : `replica-${i % 3}`);
    const options = {
      width: holder.clientWidth,
      height: fills ? MERGED_HEIGHT : REPLICA_HEIGHT,
      ms: 1,
      tzDate: inUtc,
      padding: [7, 20, fills ? 0 : 7, 0],
      legend: { show: false },
      cursor: { y: false, sync: { key }, bind: { dblclick: () => () => showWhole() } },
      scales: {
        x: { auto: false, min: fullRange[0], max: fullRange[1] },
        y: { range: valueRange },
      },
      series: [
        {},
        { stroke, width: 1.5, points: { show: timesMs.length < 40, size: 4, fill: stroke } },
      ],
      axes: [
        { ...axis, size: fills ? 26 : 0, space: 80, values: fills ? timeTicks : () => [] },
        {
          ...axis,
          size: AXIS_WIDTH,
          space: 22,
          values: (_, ticks) => ticks.map((tick) => number.format(tick)),
        },
      ],
      hooks: {
        drawClear: [(plot) => shade(plot, fills ?? overruled, fills ? 'fill' : 'overruled')],
        setCursor: [(plot) => showValue(plot, holder.parentElement.querySelector('output'))],
      },
    };
    const plot = new uPlot(options, [timesMs, values], holder);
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
