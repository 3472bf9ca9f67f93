// Draws the figures that Python defines. The only module that touches Plotly.

import { el, fill } from "./dom.js";
import { HOUR_S } from "./format.js";

// The buttons are listed in full because Plotly's default set has one that uploads the figure.
const PLOT_CONFIG = {
  displaylogo: false,
  showTips: false,
  modeBarButtons: [["toImage"]],
  toImageButtonOptions: { filename: "synshift", scale: 2 },
};

// The longest unit of which a time axis spans at least so many, and the steps of its ticks.
const LONG_UNITS = [
  { name: "days", size: 24 * HOUR_S, fewest: 3, steps: [0.5, 1, 2, 7, 14, 28, 100] },
  { name: "h", size: HOUR_S, fewest: 2, steps: [0.25, 0.5, 1, 2, 3, 6, 12, 24] },
];
const MOST_TIME_TICKS = 8;

/** Nobody reads a week in seconds. Only the labels change, so ranges and clicks stay in seconds. */
function inLongUnits(axis) {
  if (axis?.title?.text !== "Time (s)") return axis;
  const [from, to] = axis.range;
  const unit = LONG_UNITS.find(({ size, fewest }) => to - from >= fewest * size);
  if (!unit) return axis;
  const length = (to - from) / unit.size;
  const step = unit.steps.find((step) => length <= MOST_TIME_TICKS * step) ?? Math.ceil(length / 2);
  const first = Math.ceil(from / unit.size / step);
  const ticks = Array.from({ length: MOST_TIME_TICKS + 1 }, (_, i) => (first + i) * step);
  return {
    ...axis,
    title: { ...axis.title, text: `Time (${unit.name})` },
    tickvals: ticks.map((tick) => tick * unit.size),
    ticktext: ticks.map(String),
  };
}

/** A box that holds a figure or a placeholder, and follows its own size. */
export class Plot {
  #canvas = el("div.canvas");
  #resizer = new ResizeObserver(() => this.#resize());
  #handlers;
  #config;
  #drawn = false;

  /** `handlers` maps Plotly's events, such as plotly_click, to functions. */
  constructor(label, handlers = {}, config = {}) {
    this.element = el("div.plot", { role: "figure", "aria-label": label });
    this.#handlers = handlers;
    this.#config = { ...PLOT_CONFIG, ...config };
    this.#resizer.observe(this.element);
  }

  /** Draw once the element is in the page, where it has a size. */
  draw({ data, layout }) {
    if (!this.#canvas.isConnected) fill(this.element, this.#canvas);
    const xaxis = inLongUnits(layout.xaxis);
    Plotly.react(this.#canvas, data, { ...layout, xaxis, ...this.#size() }, this.#config);
    if (this.#drawn) return;
    this.#drawn = true;
    for (const [event, handler] of Object.entries(this.#handlers)) this.#canvas.on(event, handler);
  }

  /** Show a placeholder in place of the figure. */
  replaceWith(content) {
    this.#purge();
    fill(this.element, content);
  }

  dispose() {
    this.#resizer.disconnect();
    this.#purge();
  }

  #size() {
    return { width: this.element.clientWidth, height: this.element.clientHeight };
  }

  #resize() {
    const size = this.#size();
    if (!this.#drawn || !size.width) return;
    const { width, height } = this.#canvas.layout;
    if (size.width !== width || size.height !== height) Plotly.relayout(this.#canvas, size);
  }

  #purge() {
    if (this.#drawn) Plotly.purge(this.#canvas);
    this.#drawn = false;
  }
}
