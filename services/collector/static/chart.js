// A small SVG chart with a cursor that follows the pointer or the arrow keys.

import { element, write } from "./dom.js";

const MARGIN = { top: 8, right: 4, bottom: 22, left: 42 };
const KEYS = { ArrowLeft: -1, ArrowRight: 1, Home: -Infinity, End: Infinity };

function shape(tag, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return node;
}

// Runs of points that have a value. A gap stays a gap.
function runs(points, value) {
  const found = [[]];
  for (const point of points) {
    if (Number.isFinite(value(point))) found.at(-1).push(point);
    else found.push([]);
  }
  return found.filter((run) => run.length);
}

// A few round numbers that span the values.
export function roundTicks(values) {
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const rough = (high - low || Math.abs(high) || 1) / 3;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const first = Math.floor(low / step);
  const steps = Math.min(Math.max(Math.ceil(high / step) - first, 1), 5);
  return Array.from({ length: steps + 1 }, (_, index) => (first + index) * step);
}

export class Chart {
  #svg = shape("svg", { "aria-hidden": true });
  #empty = element("p", "empty");
  #readout = element("output");
  #box;
  #plot = null;
  #cursor = null;

  constructor(box, name) {
    this.#box = box;
    box.append(this.#svg, this.#empty, this.#readout);
    box.tabIndex = 0;
    box.setAttribute("role", "group");
    box.setAttribute("aria-label", `${name}. The arrow keys read its values.`);
    box.addEventListener("pointermove", (event) => this.#point(event));
    box.addEventListener("pointerdown", (event) => this.#point(event));
    box.addEventListener("pointerleave", (event) => event.pointerType === "touch" || this.#move(null));
    box.addEventListener("blur", () => this.#move(null));
    box.addEventListener("keydown", (event) => this.#step(event));
    new ResizeObserver(() => this.#draw()).observe(box);
  }

  clear(words) {
    this.#plot = null;
    write(this.#empty, words).hidden = false;
    this.#draw();
  }

  // Each point has an `x`. Each series has a `name` and a `value(point)`, and is filled down to `base(point)` if given.
  show(plot) {
    this.#plot = plot;
    this.#empty.hidden = true;
    this.#draw();
  }

  #draw() {
    this.#svg.replaceChildren();
    if (!this.#plot) return void write(this.#readout, "");
    const { points, series, ticks, xLabel, yLabel } = this.#plot;
    const [right, bottom] = [this.#box.clientWidth - MARGIN.right, this.#box.clientHeight - MARGIN.bottom];
    const [first, last] = [points[0].x, points.at(-1).x];
    const x = (value) => MARGIN.left + (right - MARGIN.left) * (last > first ? (value - first) / (last - first) : 0.5);
    const y = (value) => bottom - ((bottom - MARGIN.top) * (value - ticks[0])) / (ticks.at(-1) - ticks[0]);
    const path = (run, value) => run.map((point) => `${x(point.x).toFixed(1)},${y(value(point)).toFixed(1)}`).join("L");
    const add = (...parts) => this.#svg.append(shape(...parts));

    for (const tick of ticks) {
      add("line", { class: "rule", x1: MARGIN.left, x2: right, y1: y(tick), y2: y(tick) });
      add("text", { x: MARGIN.left - 7, y: y(tick) + 4, "text-anchor": "end" }, yLabel(tick));
    }
    const labels = last > first ? [[first, "start"], [last, "end"]] : [[first, "middle"]];
    if (right > 480 && points.length > 2) labels.push([(first + last) / 2, "middle"]);
    for (const [at, anchor] of labels) add("text", { x: x(at), y: bottom + 17, "text-anchor": anchor }, xLabel(at));
    for (const { name, value, base } of series) {
      for (const run of runs(points, value)) {
        if (base) add("path", { class: `area ${name}`, d: `M${path(run, value)}L${path([...run].reverse(), base)}Z` });
        add("path", { class: `line ${name}`, d: `M${path(run, value)}h0` });
      }
    }

    const chosen = this.#cursor === null ? null : points[this.#nearest()];
    write(this.#readout, chosen ? this.#plot.describe(chosen).join("\n") : "");
    if (chosen) {
      const at = x(chosen.x);
      const width = this.#readout.offsetWidth;
      add("line", { class: "cursor", x1: at, x2: at, y1: MARGIN.top, y2: bottom });
      this.#readout.style.left = `${Math.max(at + 10 + width > right ? at - 10 - width : at + 10, 0)}px`;
    }
  }

  #nearest() {
    const distances = this.#plot.points.map((point) => Math.abs(point.x - this.#cursor));
    return distances.indexOf(Math.min(...distances));
  }

  #move(cursor) {
    this.#cursor = cursor;
    this.#draw();
  }

  #point(event) {
    if (!this.#plot) return;
    const { left, width } = this.#box.getBoundingClientRect();
    const share = (event.clientX - left - MARGIN.left) / (width - MARGIN.left - MARGIN.right);
    const [first, last] = [this.#plot.points[0].x, this.#plot.points.at(-1).x];
    this.#move(first + share * (last - first));
  }

  #step(event) {
    if (event.key === "Escape") this.#move(null);
    if (!this.#plot || !(event.key in KEYS)) return;
    event.preventDefault();
    const { points } = this.#plot;
    const index = (this.#cursor === null ? points.length : this.#nearest()) + KEYS[event.key];
    this.#move(points[Math.min(Math.max(index, 0), points.length - 1)].x);
  }
}
