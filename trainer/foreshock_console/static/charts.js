// plotly reads markup in its labels, so no name from the plant is given to it: captions are the page's own.

const INK = "#22272d";
const MUTED = "#69727c";
const BAND = "rgba(105, 114, 124, 0.2)";
const HEALTHY = "#7fa6d6";
const ALARM = "#c01a1a";
// A step this many times longer than those on both sides is a gap, and no line is drawn across it.
const GAP_RATIO = 10;
const FEW_POINTS = 30;
const RUL_UNITS = [[86400, "days"], [3600, "hours"], [60, "minutes"], [1, "seconds"]];
const AXIS = { gridcolor: "#e3e6e9", zeroline: false };
const CONFIG = { displayModeBar: false, responsive: true, showTips: false };
const HARMONICS = [1, 2, 3, 4];

const loaded = new Promise((resolve) => {
  document.head.append(Object.assign(document.createElement("script"), { src: "plotly.js", onload: resolve }));
});

// `frame` is what an asset's charts share: their clock, period, alarms, zoom and view.
export function drawSensor(chart, columns, frame) {
  const { time } = columns;
  const less = (each, i) => (each === null || columns.expected[i] === null ? null : each - columns.expected[i]);
  const [value, expected, low, high] = ["value", "expected", "low", "high"].map((column) =>
    frame.asDifference ? columns[column].map(less) : columns[column],
  );
  const traces = [
    band(time, low, high, frame),
    line("Expected", time, expected, frame, { color: MUTED, dash: "dash" }),
    line("Actual", time, value, frame, { color: INK }),
  ];
  const limit = frame.asDifference ? null : columns.limit;
  if (limit !== null) traces.push(line("Limit", time, time.map(() => limit), frame, { color: ALARM, dash: "dot" }));
  const hasExpected = expected.some((each) => each !== null);
  const isWatched = (i) => (hasExpected ? expected[i] !== null : columns.running[i]);
  return draw(chart, frame, traces, rangeWhileWatched([value, expected, low, high, time.map(() => limit)], isWatched));
}

// A stop takes a sensor to zero, which would flatten all that it does while the machine runs.
function rangeWhileWatched(columns, isWatched) {
  const watched = columns.flatMap((column) => column.filter((each, i) => each !== null && isWatched(i)));
  const [least, most] = [Math.min(...watched), Math.max(...watched)];
  const margin = (most - least) / 15;
  return margin > 0 ? { range: [least - margin, most + margin] } : { autorange: true };
}

export function drawScore(chart, { time, wmd, threshold }, frame) {
  const traces = [
    line("Threshold", time, threshold, frame, { color: MUTED, dash: "dash" }),
    line("Score", time, wmd, frame, { color: INK }),
  ];
  return draw(chart, frame, traces, { rangemode: "tozero" });
}

// Returns the unit in which it is drawn.
export function drawTimeLeft(chart, { time, ...rul }, frame) {
  const longest = Math.max(...rul.high);
  const fitting = RUL_UNITS.find(([size]) => longest >= 3 * size) ?? RUL_UNITS.at(-1);
  const [size, unit] = frame.clock === "counter" ? [1, "cycles"] : fitting;
  const [median, low, high] = [rul.median, rul.low, rul.high].map((each) => each.map((v) => (v === null ? v : v / size)));
  const traces = [band(time, low, high, frame), line("Time left", time, median, frame, { color: INK })];
  draw(chart, frame, traces, { rangemode: "tozero" });
  return unit;
}

// `kind` is spectrum or envelope. The first harmonics of `hertz` are marked.
export async function drawSpectrum(chart, { newest, healthy, hertz }, kind) {
  await loaded;
  const signature = JSON.stringify([newest.time, healthy?.time, hertz]);
  if (!chart.isConnected || chart.signature === signature) return;
  chart.signature = signature;
  const trace = (name, { step, values }, color) => ({
    name,
    x: values.map((_, i) => (i + 0.5) * step),
    y: values,
    mode: "lines",
    line: { width: 1.2, color },
    hovertemplate: "%{y:.3~g}",
  });
  const traces = [healthy && trace("Healthy", healthy[kind], HEALTHY), trace("Newest", newest[kind], INK)];
  const upright = { type: "line", yref: "paper", y0: 0, y1: 1, layer: "below", line: { color: ALARM, dash: "dot", width: 1 } };
  const layout = {
    ...plainLayout(chart),
    xaxis: { ...AXIS, range: [0, newest[kind].step * newest[kind].values.length], ticksuffix: " Hz", hoverformat: ".0f" },
    yaxis: { ...AXIS, fixedrange: true, ...(kind === "spectrum" ? { type: "log", dtick: 1 } : { rangemode: "tozero" }) },
    shapes: hertz ? HARMONICS.map((n) => ({ ...upright, x0: n * hertz, x1: n * hertz })) : [],
  };
  await Plotly.react(chart, traces.filter(Boolean), layout, CONFIG);
}

export function discard(chart) {
  window.Plotly?.purge(chart);
}

const minutesBehindUtc = (time) => new Date(time * 1000).getTimezoneOffset();

// plotly shifts a number by the browser's zone, but draws text as it stands. So it is given the local time as text.
function position(time, { clock }) {
  if (clock === "counter") return time;
  const local = new Date((time - 60 * minutesBehindUtc(time)) * 1000);
  return local.toISOString().replace("T", " ").replace("Z", "");
}

// The indices of each unbroken stretch.
function stretches(time, frame, isKnown) {
  const step = (i) => time[i] - time[i - 1] || 0;
  const found = [[]];
  time.forEach((_, i) => {
    const isGap = time.length > FEW_POINTS && step(i) > GAP_RATIO * Math.max(step(i - 1), step(i + 1));
    const clocksWentBack = frame.clock === "utc" && minutesBehindUtc(time[i]) > minutesBehindUtc(time[i - 1]);
    if (isGap || clocksWentBack || !isKnown(i)) found.push([]);
    if (isKnown(i)) found.at(-1).push(i);
  });
  return found.filter((stretch) => stretch.length);
}

function line(name, time, values, frame, style) {
  const runs = stretches(time, frame, (i) => values[i] !== null);
  const isSparse = runs.flat().length < FEW_POINTS;
  return {
    name,
    x: runs.flatMap((run) => [...run.map((i) => position(time[i], frame)), null]),
    y: runs.flatMap((run) => [...run.map((i) => values[i]), null]),
    mode: isSparse && name !== "Limit" ? "lines+markers" : "lines",
    line: { width: 1.4, ...style },
    marker: { size: 5, symbol: style.dash ? "circle-open" : "circle" },
    hovertemplate: "%{y:.4~g}",
  };
}

function band(time, low, high, frame) {
  const runs = stretches(time, frame, (i) => low[i] !== null && high[i] !== null);
  const outline = (there, back) => runs.flatMap((run) => [...run.map(there), ...run.map(back).reverse(), null]);
  const x = (i) => position(time[i], frame);
  const y = outline((i) => high[i], (i) => low[i]);
  return { x: outline(x, x), y, mode: "none", fill: "toself", fillcolor: BAND, hoverinfo: "skip" };
}

function alarmShapes(frame) {
  return frame.alarms.flatMap(({ time, until }) => {
    const [x0, x1] = [time, until ?? frame.period[1]].map((each) => position(each, frame));
    const upright = { yref: "paper", y0: 0, y1: 1, layer: "below", x0 };
    // Only a standing alarm has colour.
    const color = until === null ? ALARM : MUTED;
    return [
      { ...upright, type: "rect", x1, fillcolor: color, opacity: 0.1, line: { width: 0 } },
      { ...upright, type: "line", x1: x0, line: { color, width: 1.5 } },
    ];
  });
}

function plainLayout(chart) {
  return {
    margin: { l: 48, r: 6, t: 4, b: 36 },
    font: { family: getComputedStyle(chart).fontFamily, size: 11, color: MUTED },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    showlegend: false,
    hovermode: "x unified",
    hoverlabel: { bgcolor: "#fff" },
    // On a touch screen, a drag must scroll the page.
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
  };
}

async function draw(chart, frame, traces, yaxis = {}) {
  await loaded;
  const signature = JSON.stringify([traces, frame]);
  if (!chart.isConnected || chart.signature === signature || frame.isDragging()) return;
  const isNew = !chart.signature;
  chart.signature = signature;
  const [start, end] = frame.period;
  const margin = (end - start) / 100 || (frame.clock === "counter" ? 1 : 60);
  const layout = {
    ...plainLayout(chart),
    xaxis: {
      ...AXIS,
      type: frame.clock === "counter" ? "linear" : "date",
      range: frame.zoom ?? [position(start - margin, frame), position(end + margin, frame)],
      tickangle: 0,
    },
    yaxis: { ...AXIS, fixedrange: true, ...yaxis },
    shapes: alarmShapes(frame),
  };
  await Plotly.react(chart, traces, layout, { ...CONFIG, doubleClick: false });
  if (!isNew) return;
  chart.on("plotly_relayout", (change) => "xaxis.range[0]" in change && frame.onZoom([...chart.layout.xaxis.range]));
  chart.on("plotly_doubleclick", () => frame.onZoom(null));
}
