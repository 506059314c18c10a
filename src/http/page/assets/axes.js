// The axes that the plots of Explain and the query page's graph share.
const AXIS_FONT = '12px system-ui, sans-serif';
const AXIS_GAP = 12;

export const color = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();
const DAY_MS = 86_400_000;

export function timeTicks(plot, ticks) {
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

export const AXIS = {
  font: AXIS_FONT,
  stroke: () => color('quiet'),
  grid: { stroke: () => color('grid'), width: 1 },
  ticks: { show: false },
};

/**
 * Values are plotted in steps from the first tick, as uPlot takes a small change in a large value
 * for none, and finds no ticks for very small or very large ones. `size` is the axis's width.
 */
export function valueAxis(values) {
  const all = values.filter((value) => value !== null);
  const extreme = (pick) => all.reduce((a, b) => pick(a, b));
  const { first, step, labels } =
    all.length > 0 ? valueTicks(extreme(Math.min), extreme(Math.max)) : valueTicks(0, 1);
  return {
    labels,
    inSteps: (value) => (value === null ? null : value / step - first),
    size: Math.max(32, widthOf(labels)) + AXIS_GAP,
  };
}
