"use strict";
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const COLOURS = ["#1f6feb", "#e8710a", "#1a9850", "#d1242f", "#8e5bd6", "#12a4af", "#b8860b", "#d6409f"];
const fixed = ["input", "reference"].filter((label) => label in data.panels);
const colourOf = (label) => ({ input: "#999", reference: "currentColor" })[label] ?? COLOURS[data.order.indexOf(label) % COLOURS.length];

// Names only ever enter the page as text.
function add(parent, tag, attributes = {}, text = "") {
  const drawn = tag === "svg" || parent instanceof SVGElement;
  const element = drawn ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return parent.appendChild(element);
}

function sortBy(heading) {
  const way = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  const body = heading.closest("table").tBodies[0];
  for (const other of heading.parentNode.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", way > 0 ? "ascending" : "descending");
  const text = (row) => (row.cells[heading.cellIndex]?.textContent ?? "").trim().replace(/^inf$/, "Infinity");
  const order = (a, b) => (!a || !b ? !a - !b : way * (isNaN(a) || isNaN(b) ? a.localeCompare(b) : a - b || 0));
  body.append(...[...body.rows].sort((a, b) => order(text(a), text(b))));
}

function chart(id, series, xLabel, yLabel, logarithmic = false) {
  const holder = byId(id), scale = logarithmic ? Math.log10 : (y) => y;
  holder.replaceChildren();
  series = series.map((s) => ({ ...s, points: s.points.filter(([, y]) => y !== null && isFinite(scale(y))).map(([x, y]) => [x, scale(y)]) }));
  const all = series.flatMap((s) => s.points);
  if (!all.length) return add(holder, "p", { class: "note" }, "Nothing to show.");
  const span = (k) => [Math.min(...all.map((p) => p[k])), Math.max(...all.map((p) => p[k]))];
  let [[x0, x1], [y0, y1]] = [span(0), span(1)];
  if (logarithmic) [y0, y1] = [Math.floor(y0), Math.ceil(y1)];
  const px = (x) => 55 + (415 * (x - x0)) / (x1 - x0 || 1), py = (y) => 215 - (195 * (y - y0)) / (y1 - y0 || 1);
  const ticks = (low, high, least) => {
    const rough = (high - low || 1) / 5, power = 10 ** Math.floor(Math.log10(rough));
    const step = Math.max(least, power * [1, 2, 5, 10].find((m) => m * power >= rough));
    return Array.from({ length: 7 }, (_, k) => +((Math.ceil(low / step) + k) * step).toPrecision(10)).filter((t) => t <= high);
  };
  const svg = add(holder, "svg", { viewBox: "0 0 485 255", role: "img", "aria-label": `${yLabel} against ${xLabel}` });
  for (const y of ticks(y0, y1, +logarithmic)) {
    add(svg, "line", { x1: 55, x2: 470, y1: py(y), y2: py(y) });
    add(svg, "text", { x: 49, y: py(y) + 4, "text-anchor": "end" }, logarithmic ? `1e${y}` : y);
  }
  for (const x of ticks(x0, x1, 0)) add(svg, "text", { x: px(x), y: 232, "text-anchor": "middle" }, x);
  add(svg, "text", { x: 262, y: 250, "text-anchor": "middle" }, xLabel);
  add(svg, "text", { x: 55, y: 11 }, yLabel);
  const legend = add(holder, "p", { class: "legend" }), named = new Set();
  for (const { label, colour, points } of series) {
    add(svg, "polyline", { stroke: colour, points: points.map(([x, y]) => `${px(x)},${py(y)}`).join(" ") });
    if (points.length < 30) for (const [x, y] of points) add(svg, "circle", { cx: px(x), cy: py(y), r: 2, fill: colour });
    if (!named.has(label)) add(legend, "span", { style: `border-color: ${colour}` }, label);
    named.add(label);
  }
}

const centre = [0.5, 0.5];

function place() {
  const zoom = +byId("zoom").value, split = byId("slider").value;
  centre.forEach((value, k) => (centre[k] = Math.min(Math.max(value, 0.5 / zoom), 1 - 0.5 / zoom)));
  for (const image of byId("stage").querySelectorAll("img")) {
    image.style.transform = `translate(${centre.map((c) => `${50 - 100 * c * zoom}%`)}) scale(${zoom})`;
    image.style.imageRendering = zoom * image.clientWidth > 2 * image.naturalWidth ? "pixelated" : "auto";
  }
  byId("stage").style.touchAction = zoom > 1 ? "none" : "auto";
  byId("cover").style.clipPath = `inset(0 ${100 - split}% 0 0)`;
  byId("divider").style.left = `${split}%`;
}

function show() {
  const sides = ["left", "right"].map((side) => byId(side).value);
  ["left", "right"].forEach((side, k) => (byId(`${side}-image`).src = data.panels[sides[k]].views[byId("region").value][byId("kind").value]));
  const lines = [...new Set([...fixed, ...sides])].map((label) => ({ label, colour: colourOf(label), points: data.panels[label].profile.map((y, x) => [x, y]) }));
  chart("profile", lines, "pixels", "value");
}

function pan(dx, dy) {
  centre[0] += dx / byId("zoom").value;
  centre[1] += dy / byId("zoom").value;
  place();
}

for (const button of document.querySelectorAll("th button")) button.addEventListener("click", () => sortBy(button.parentNode));
for (const side of ["left", "right"]) for (const label of [...fixed, ...data.order]) add(byId(side), "option", { value: label }, label);
byId("right").value = data.order[0] ?? fixed.at(-1);
for (const id of ["left", "right", "kind", "region"]) byId(id).addEventListener("change", show);
for (const id of ["zoom", "slider"]) byId(id).addEventListener("input", place);
byId("right-image").addEventListener("load", ({ target }) => {
  byId("viewer").style.setProperty("--ratio", Math.min(target.naturalWidth / target.naturalHeight, 8));
  place();
});
byId("stage").addEventListener("pointermove", ({ buttons, movementX, movementY, currentTarget: stage }) => {
  if (buttons) pan(-movementX / stage.clientWidth, -movementY / stage.clientHeight);
});
byId("stage").addEventListener("keydown", (event) => {
  const move = { ArrowLeft: [-0.1, 0], ArrowRight: [0.1, 0], ArrowUp: [0, -0.1], ArrowDown: [0, 0.1] }[event.key];
  const closer = { "+": 1, "=": 1, "-": -1 }[event.key];
  if (!move && !closer) return;
  event.preventDefault();
  byId("zoom").value = +byId("zoom").value + (closer ?? 0);
  pan(...(move ?? [0, 0]));
});

const curves = [];
for (const label of data.order) {
  const figure = add(byId("differences"), "figure");
  add(figure, "img", { src: data.panels[label].views.whole.difference, alt: `The difference for ${label}` });
  add(figure, "figcaption", {}, label);
  let before = [null, Infinity], done = 0;  // each step is a curve of its own, after the one before
  for (const [step, iteration, residual] of data.panels[label].history) {
    if (step !== before[0] || iteration <= before[1]) {
      done += before[0] === null ? 0 : before[1];
      curves.push({ label, colour: colourOf(label), points: [] });
    }
    curves.at(-1).points.push([done + iteration, residual]);
    before = [step, iteration];
  }
}
chart("convergence", curves, "iterations", "relative gap or residual", true);
if (data.sweep) {
  const lines = Object.entries(data.sweep.curves).map(([label, points], k) => ({ label, points, colour: COLOURS[k % COLOURS.length] }));
  chart("sweep", lines, data.sweep.name, data.score);
}
show();
place();
