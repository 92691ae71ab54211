// The sensors' charts with their controls, on the pages of an asset and of a finding.

import { discard, drawSensor } from "./charts.js";
import { byId, element, keyed, redraw } from "./page.js";

// `reload` fetches another period, and `repaint` draws the same one again.
export function chartPanel(reload, repaint) {
  const view = { span: "", zoom: null, dragging: false };
  const spans = document.querySelectorAll("[data-span]");

  function chooseSpan(chosen) {
    for (const button of spans) button.ariaPressed = button === chosen;
    Object.assign(view, { span: chosen.dataset.span, zoom: null });
    reload();
  }

  function zoom(range) {
    view.zoom = range;
    repaint();
  }

  for (const button of spans) button.addEventListener("click", () => chooseSpan(button));
  byId("unzoom").addEventListener("click", () => zoom(null));
  byId("difference").addEventListener("change", repaint);
  addEventListener("pointerdown", (event) => (view.dragging = Boolean(event.target.closest(".chart"))), true);
  for (const end of ["pointerup", "pointercancel"]) addEventListener(end, () => (view.dragging = false), true);

  // `findings` each have a `time`, an `until` and their `tags`. Returns the frame, for other charts to share.
  function show({ charted, scores, clock, now, has_sensors, sensors_advice }, findings) {
    const times = [scores?.time ?? [], ...charted.map(([, columns]) => columns.time)].flat();
    const period = times.length ? [Math.min(...times), Math.max(...times)] : Array(2).fill(now ?? Date.now() / 1000);
    const inPeriod = findings.filter(({ until }) => (until ?? Infinity) >= period[0]);
    const periodsOf = (some) => some.map(({ time, until }) => ({ time, until }));
    const frame = {
      clock,
      period,
      zoom: view.zoom,
      alarms: periodsOf(inPeriod),
      isDragging: () => view.dragging,
      asDifference: byId("difference").checked,
      onZoom: zoom,
    };
    byId("unzoom").hidden = !view.zoom;
    for (const button of document.querySelectorAll(".dated")) button.hidden = clock === "counter";
    byId("no-sensors").hidden = has_sensors;
    byId("advice").hidden = !sensors_advice;
    redraw(byId("advice").querySelector("pre"), sensors_advice, (text) => text);

    const drawable = charted.filter(([, { value }]) => has_sensors || value.some((each) => each !== null));
    const figures = keyedFigures(byId("sensor-charts"), drawable.map(([sensor]) => sensor));
    drawable.forEach(([sensor, columns], index) => {
      const [caption, chart] = figures[index].children;
      const { label, units } = columns;
      redraw(caption, [label, units], () => [label, units && element("span", "quiet", ` in ${units}`)]);
      const own = inPeriod.filter(({ tags }) => !tags?.length || tags.includes(sensor));
      drawSensor(chart, columns, { ...frame, alarms: periodsOf(own) });
    });
    return frame;
  }

  return { view, show };
}

export function keyedFigures(parent, keys) {
  const before = [...parent.children];
  const figures = keyed(parent, keys, () => element("figure", "", element("figcaption"), element("div", "chart")));
  for (const figure of before) if (!figure.isConnected) discard(figure.lastChild);
  return figures;
}
