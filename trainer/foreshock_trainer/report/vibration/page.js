// plotly reads markup in its labels, so no name from the plant is given to it.
const INK = "#1c2128";
const GREY = "#a8afb7";
const COLOURS = { outer_race: "#c2410c", inner_race: "#1f5fa8", ball: "#7b3fa0", cage: "#1a7f5a", shaft: "#69727c" };
const TRENDS = {
  scores: ["outer_race_score", "inner_race_score", "ball_score", "cage_score"],
  velocity: ["velocity_rms", "amplitude_1x", "amplitude_2x", "amplitude_3x"],
  acceleration: ["acceleration_rms", "band_low", "band_middle", "band_high"],
  shape: ["kurtosis", "crest_factor"],
};
const CONFIG = { displayModeBar: false, responsive: true, showTips: false };
const HARMONICS = [1, 2, 3, 4];

async function unpacked(id) {
  const packed = await fetch(`data:;base64,${document.getElementById(id).textContent}`);
  return new Response(packed.body.pipeThrough(new DecompressionStream("gzip"))).text();
}

function words(name) {
  return name.replace("_score", "").replaceAll("_", " ");
}

function layout(more) {
  return {
    margin: { l: 52, r: 8, t: 4, b: 38 },
    font: { family: "system-ui, sans-serif", size: 11, color: COLOURS.shaft },
    legend: { orientation: "h", y: 1, yanchor: "bottom" },
    showlegend: true,
    colorway: Object.values(COLOURS),
    hovermode: "x unified",
    ...more,
  };
}

function drawTrend(chart, kind, rows) {
  const x = rows.map((row) => row.time);
  const mode = rows.length > 50 ? "lines" : "lines+markers";
  const traces = TRENDS[kind].map((name) => {
    const y = rows.map((row) => row.features[name] ?? null);
    return { name: words(name), x, y, mode, line: { width: 1.3 } };
  });
  const level = data.naming_score;
  const limit = { type: "line", xref: "paper", x0: 0, x1: 1, y0: level, y1: level, line: { width: 1, dash: "dot" } };
  const shapes = kind === "scores" ? [limit] : [];
  return Plotly.newPlot(chart, traces, layout({ shapes, yaxis: { rangemode: "tozero" } }), CONFIG);
}

function curve(name, { step, values }, color) {
  return { name, x0: step / 2, dx: step, y: values, mode: "lines", line: { width: 1, color } };
}

// The named defect has all its scored harmonics marked, and the others their first.
function marks(row) {
  return Object.entries(row.spectra.lines).map(([name, rate]) => {
    const harmonics = name === row.bearing ? HARMONICS : [1];
    return {
      name: `${words(name)} ${rate.toFixed(1)} Hz`,
      x: harmonics.flatMap((harmonic) => [harmonic * rate, harmonic * rate, null]),
      y: harmonics.flatMap(() => [0, 1, null]),
      yaxis: "y2",
      mode: "lines",
      hoverinfo: "skip",
      line: { width: 1, dash: "dot", color: COLOURS[name] },
    };
  });
}

function drawSpectra(section, row, healthy) {
  for (const kind of ["envelope", "spectrum", "whole"]) {
    const traces = [curve("chosen", row.spectra[kind], INK)];
    if (healthy && healthy !== row) traces.unshift(curve("no defect", healthy.spectra[kind], GREY));
    if (kind !== "whole") traces.push(...marks(row));
    const yaxis = kind === "envelope" ? { rangemode: "tozero" } : { type: "log", dtick: 1, exponentformat: "power" };
    const yaxis2 = { overlaying: "y", range: [0, 1], fixedrange: true, visible: false };
    Plotly.react(section.querySelector(`.${kind}`), traces, layout({ yaxis, yaxis2 }), CONFIG);
  }
}

async function drawChannel(section, rows) {
  const drawn = rows.filter((row) => row.spectra);
  const healthy = drawn.find((row) => row.bearing === "none");
  const choice = section.querySelector("select");
  choice.append(...drawn.map((row) => new Option(`${row.file}: ${words(row.bearing)}`)));
  const show = (row) => {
    choice.selectedIndex = drawn.indexOf(row);
    drawSpectra(section, row, healthy);
  };
  const nearest = (order) => drawn.reduce((a, b) => (Math.abs(b.order - order) < Math.abs(a.order - order) ? b : a));
  for (const kind of Object.keys(TRENDS)) {
    const chart = await drawTrend(section.querySelector(`.${kind}`), kind, rows);
    if (drawn.length) chart.on("plotly_click", ({ points }) => show(nearest(rows[points[0].pointIndex].order)));
  }
  if (!drawn.length) return;
  choice.addEventListener("change", () => show(drawn[choice.selectedIndex]));
  show(drawn.findLast((row) => row.bearing !== "none") ?? drawn.at(-1));
}

document.head.append(Object.assign(document.createElement("script"), { text: await unpacked("library") }));
const data = JSON.parse(await unpacked("waveforms"));
for (const [index, section] of document.querySelectorAll("section").entries()) {
  await drawChannel(section, data.channels[index]);
}
