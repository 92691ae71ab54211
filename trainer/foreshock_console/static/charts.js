// plotly reads markup in its labels, so no name from the plant is given to it: captions are the page's own.

const INK = "#22272d";
const MUTED = "#69727c";
const BAND = "rgba(105, 114, 124, 0.2)";
const ALARM = "#c01a1a";
// A step this many times longer than those on both sides is a gap, and no line is drawn across it.
const GAP_RATIO = 10;
const FEW_POINTS = 30;
const RUL_UNITS = [[86400, "days"], [3600, "hours"], [60, "minutes"], [1, "seconds"]];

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
  return draw(chart, frame, traces, rangeWhileWatched(value, expected, low, high));
}

// A stop takes a sensor to zero, which would flatten all that it does while the machine runs.
function rangeWhileWatched(value, expected, ...band) {
  const watched = [value, expected, ...band].flatMap((column) => column.filter((each, i) => each !== null && expected[i] !== null));
  const [least, most] = [Math.min(...watched), Math.max(...watched)];
  const margin = (most - least) / 15;
  return margin > 0 && expected.at(-1) !== null ? { range: [least - margin, most + margin] } : { autorange: true };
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

export function discard(chart) {
  window.Plotly?.purge(chart);
}

// plotly has no time zones, so it is given the browser's local time.
function position(time, { clock }) {
  return clock === "counter" ? time : time * 1000 - new Date(time * 1000).getTimezoneOffset() * 60000;
}

// The indices of each unbroken stretch.
function stretches(time, isKnown) {
  const step = (i) => time[i] - time[i - 1] || 0;
  const found = [[]];
  time.forEach((_, i) => {
    const isGap = time.length > FEW_POINTS && step(i) > GAP_RATIO * Math.max(step(i - 1), step(i + 1));
    if (isGap || !isKnown(i)) found.push([]);
    if (isKnown(i)) found.at(-1).push(i);
  });
  return found.filter((stretch) => stretch.length);
}

function line(name, time, values, frame, style) {
  const runs = stretches(time, (i) => values[i] !== null);
  const isSparse = runs.flat().length < FEW_POINTS;
  return {
    name,
    x: runs.flatMap((run) => [...run.map((i) => position(time[i], frame)), null]),
    y: runs.flatMap((run) => [...run.map((i) => values[i]), null]),
    mode: isSparse ? "lines+markers" : "lines",
    line: { width: 1.4, ...style },
    marker: { size: 5, symbol: style.dash ? "circle-open" : "circle" },
    hovertemplate: "%{y:.5~g}",
  };
}

function band(time, low, high, frame) {
  const runs = stretches(time, (i) => low[i] !== null && high[i] !== null);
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

async function draw(chart, frame, traces, yaxis = {}) {
  await loaded;
  const signature = JSON.stringify([traces, frame]);
  if (!chart.isConnected || chart.signature === signature || frame.isDragging()) return;
  const isNew = !chart.signature;
  chart.signature = signature;
  const axis = { gridcolor: "#e3e6e9", zeroline: false };
  const [start, end] = frame.period.map((each) => position(each, frame));
  const margin = (end - start) / 100 || (frame.clock === "counter" ? 1 : 60000);
  const layout = {
    margin: { l: 48, r: 6, t: 4, b: 36 },
    font: { family: getComputedStyle(chart).fontFamily, size: 11, color: MUTED },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    showlegend: false,
    hovermode: "x unified",
    hoverlabel: { bgcolor: "#fff" },
    // On a touch screen, a drag must scroll the page.
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
    xaxis: {
      ...axis,
      type: frame.clock === "counter" ? "linear" : "date",
      range: frame.zoom ?? [start - margin, end + margin],
      tickangle: 0,
    },
    yaxis: { ...axis, fixedrange: true, ...yaxis },
    shapes: alarmShapes(frame),
  };
  await Plotly.react(chart, traces, layout, { displayModeBar: false, responsive: true, doubleClick: false, showTips: false });
  if (!isNew) return;
  chart.on("plotly_relayout", (change) => "xaxis.range[0]" in change && frame.onZoom([...chart.layout.xaxis.range]));
  chart.on("plotly_doubleclick", () => frame.onZoom(null));
}
