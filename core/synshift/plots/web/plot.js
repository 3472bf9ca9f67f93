// Draws the figures that Python defines. The only module that touches Plotly.

import { el, fill } from "./dom.js";

// The buttons are listed in full because Plotly's default set has one that uploads the figure.
const PLOT_CONFIG = {
  displaylogo: false,
  showTips: false,
  modeBarButtons: [["toImage"]],
  toImageButtonOptions: { filename: "synshift", scale: 2 },
};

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
    Plotly.react(this.#canvas, data, { ...layout, ...this.#size() }, this.#config);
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
