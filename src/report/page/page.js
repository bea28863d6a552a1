"use strict";
const byId = (id) => document.getElementById(id);
const all = (selector) => [...document.querySelectorAll(selector)];

document.documentElement.classList.add("scripted");
addEventListener("beforeprint", () => all("details").forEach((details) => (details.open = true)));
if (byId("data")) offerTheFront(JSON.parse(byId("data").textContent));
if (byId("state").dataset.due) followTheRun(byId("state"));

// A page cannot hear of a kill, but it knows by when it should have been replaced.
function followTheRun(state) {
  const [betweenReloads, leftAlone] = [10_000, 60_000];
  let touched = 0;
  ["pointerdown", "keydown"].forEach((name) => addEventListener(name, () => (touched = Date.now())));
  setInterval(() => Date.now() - touched > leftAlone && location.reload(), betweenReloads);
  byId("overdue").hidden = !state.classList.toggle("overdue", Date.now() > 1000 * state.dataset.due);
}

function offerTheFront({ points, chosen, traces }) {
  const [frame, slider, allPoints] = ["front-figure", "slider", "all-points"].map(byId);
  const figure = frame.querySelector("svg");
  const everyPoint = points.map((_, index) => index);
  const withCurves = everyPoint.filter((index) => points[index].simulation !== null);
  const offered = () => (allPoints.checked || withCurves.length < 2 ? everyPoint : withCurves);
  let selected = chosen;

  function select(index) {
    selected = index;
    const point = points[index];
    const place = offered().indexOf(index);
    Object.assign(slider, { min: 0, max: offered().length - 1, value: place });
    slider.setAttribute("aria-valuetext", `row ${point.row}`);
    all(".row").forEach((label) => (label.textContent = point.row));
    all("#point .number").forEach((cell, place) => (cell.textContent = point.cells[place]));
    all(".at-chosen").forEach((mark) => (mark.style.display = index === chosen ? "" : "none"));
    byId("is-chosen").hidden = index !== chosen;
    moveMarker(figure.querySelector(".selected"), point.shape);
    if (traces.length) showCurves(traces, point, index === chosen);
  }

  function choose(index) {
    if (traces.length) copyCurvesBesideTheFront();
    select(index);
  }

  figure.addEventListener("click", (event) => {
    const hit = Number(event.target.dataset.point);
    const at = new DOMPoint(event.clientX, event.clientY).matrixTransform(figure.getScreenCTM().inverse());
    const away = (index) => distance(points[index].shape, at);
    choose(offered().includes(hit) ? hit : offered().reduce((a, b) => (away(b) < away(a) ? b : a)));
  });
  frame.addEventListener("keydown", (event) => {
    const list = offered();
    const step = { ArrowRight: 1, ArrowDown: 1, ArrowLeft: -1, ArrowUp: -1, End: Infinity, Home: -Infinity }[event.key];
    if (!step) return;
    event.preventDefault();
    choose(list[Math.min(Math.max(list.indexOf(selected) + step, 0), list.length - 1)]);
  });
  slider.addEventListener("input", () => choose(offered()[slider.value]));
  allPoints.addEventListener("change", () => select(offered().includes(selected) ? selected : chosen));
  byId("reset").addEventListener("click", () => select(chosen));
  select(chosen);
}

// The curves are a screen above the front, so the first few are shown again below it.
function copyCurvesBesideTheFront() {
  if (!byId("beside-front").hidden) return;
  const copies = all("#fits figure").slice(0, 4).map((figure) => figure.cloneNode(true));
  copies.forEach((copy) => copy.querySelector("figcaption").remove());
  byId("copies").append(...copies);
  byId("beside-front").hidden = false;
}

function showCurves(traces, { row, simulation }, isChosen) {
  const caption = simulation === null
    ? `Row ${row} of the front was not simulated for this report: swarmfit pick does that.`
    : isChosen ? "At the chosen point." : `At row ${row} of the front.`;
  byId("curves-at").textContent = byId("copies-at").textContent = caption;
  for (const path of all("[data-trace]")) {
    const { x, y, curve_step, dot_step, zero, residuals } = traces[path.dataset.trace];
    const places = (residuals[simulation] ?? []).map(path.matches(".simulated")
      ? (residual, at) => `${at ? "L" : "M"}${x[at]} ${Math.round(y[at] + residual * curve_step)}h0`
      : (residual, at) => `M${x[at]} ${Math.round(zero + residual * dot_step)}h0`);
    path.setAttribute("d", places.join(""));
  }
}

function moveMarker(marker, shape) {
  if (shape.length > 1) return marker.setAttribute("d", `M${shape.join("L")}`);
  marker.setAttribute("cx", shape[0][0]);
  marker.setAttribute("cy", shape[0][1]);
}

// From a place to a dot, or straight up or down to a line through parallel axes.
function distance(shape, { x, y }) {
  const next = shape.findIndex((corner) => corner[0] > x);
  if (next < 1) {
    const end = shape.at(next);
    return Math.hypot(end[0] - x, end[1] - y);
  }
  const [[x0, y0], [x1, y1]] = [shape[next - 1], shape[next]];
  return Math.abs(y0 + ((y1 - y0) * (x - x0)) / (x1 - x0) - y);
}
