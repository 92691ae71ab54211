// plotly reads markup in its labels, so no name from the plant is given to it: the headings are the page's own.
const INK = "#1c2128";
const MUTED = "#69727c";

function unpacked(id) {
  const bytes = Uint8Array.from(atob(document.getElementById(id).textContent), (each) => each.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).text();
}

document.head.append(Object.assign(document.createElement("script"), { text: await unpacked("library") }));
const data = JSON.parse(await unpacked("readings"));
const charts = [...document.querySelectorAll(".chart")];
const difference = document.getElementById("difference");
const gaps = new Set(data.gaps);
const inView = new Set();
const whole = [data.x[0], data.x.at(-1)];
let range = whole;

// The indices of each unbroken stretch.
function stretches(holds) {
  const found = [[]];
  data.x.forEach((_, i) => {
    if (gaps.has(i) || !holds(i)) found.push([]);
    if (holds(i)) found.at(-1).push(i);
  });
  return found.filter((stretch) => stretch.length);
}

function line(name, values, style) {
  const runs = stretches((i) => values[i] !== null);
  const along = (all) => runs.flatMap((run) => [...run.map((i) => all[i]), null]);
  return { name, x: along(data.x), y: along(values), mode: "lines", line: { width: 1, ...style } };
}

function filled(runs, outline, fillcolor, yaxis) {
  const points = runs.flatMap((run) => [...outline(run), [null, null]]);
  const [x, y] = [0, 1].map((axis) => points.map((point) => point[axis]));
  return { x, y, yaxis, mode: "none", fill: "toself", fillcolor, hoverinfo: "skip" };
}

function alarms() {
  const outline = (run) => {
    const [from, until] = [data.x[run[0]], data.x[run.at(-1) + 1] ?? whole[1]];
    return [[from, 0], [from, 1], [until, 1], [until, 0]];
  };
  return filled(stretches((i) => data.alarm[i]), outline, "rgba(224, 138, 0, 0.25)", "y2");
}

function traces(index) {
  if (index === 0) {
    return [line("Threshold", data.threshold, { color: MUTED, dash: "dash" }), line("Score", data.score, { color: INK })];
  }
  const columns = data.sensors[index - 1];
  const less = (each, i) => (each === null || columns[1][i] === null ? null : each - columns[1][i]);
  const relative = difference.checked && columns[1].some((each) => each !== null);
  const [value, expected, low, high] = relative ? columns.map((column) => column.map(less)) : columns;
  const outline = (run) => [...run.map((i) => [data.x[i], high[i]]), ...run.map((i) => [data.x[i], low[i]]).reverse()];
  return [
    filled(stretches((i) => low[i] !== null), outline, "rgba(105, 114, 124, 0.25)", "y"),
    line("Expected", expected, { color: "#1f5fa8", dash: "dash" }),
    line("Actual", value, { color: INK }),
  ];
}

async function draw(chart) {
  const isNew = !chart.layout;
  const layout = {
    margin: { l: 52, r: 8, t: 4, b: 38 },
    font: { family: "system-ui, sans-serif", size: 11, color: MUTED },
    showlegend: false,
    hovermode: "x unified",
    xaxis: { type: data.dated ? "date" : "linear", range: [...range], zeroline: false },
    yaxis: { fixedrange: true, zeroline: false },
    yaxis2: { overlaying: "y", range: [0, 1], fixedrange: true, visible: false },
  };
  // plotly shows a number as local time, and a text as it stands.
  const inUtc = (x) => (typeof x === "number" ? new Date(x).toISOString().slice(0, -1) : x);
  const all = [...traces(charts.indexOf(chart)), alarms()];
  if (data.dated) for (const [owner, key] of [[layout.xaxis, "range"], ...all.map((trace) => [trace, "x"])]) owner[key] = owner[key].map(inUtc);
  await Plotly.react(chart, all, layout, { displayModeBar: false, responsive: true, doubleClick: false, showTips: false });
  if (!isNew) return;
  chart.on("plotly_relayout", (change) => "xaxis.range[0]" in change && zoom([...chart.layout.xaxis.range]));
  chart.on("plotly_doubleclick", () => zoom(whole));
}

function zoom(to) {
  range = to;
  inView.forEach(draw);
}

// Only the charts in view are drawn, so that hundreds of sensors open quickly.
const observer = new IntersectionObserver((entries) => {
  for (const { target, isIntersecting } of entries) {
    inView[isIntersecting ? "add" : "delete"](target);
    if (isIntersecting) draw(target);
  }
}, { rootMargin: "1000px" });
charts.forEach((chart) => observer.observe(chart));
difference.addEventListener("change", () => zoom(range));
