// The pane of the chosen link: its numbers, its curve, and its strength over time.

import { el, facts, fill, placeholder } from "./dom.js";
import { pane } from "./panel.js";

export class EvidencePane {
  #view;
  #describe;
  #title = el("span");
  #facts = el("div");
  #figures;

  /** `describe(row)` gives the [label, value] pairs that stand above the figures. */
  constructor(panel, view, describe) {
    this.#view = view;
    this.#describe = describe;
    this.#figures = [
      new PairFigure(panel, view, "curves", "The evidence for the chosen link"),
      new PairFigure(panel, view, "strengths", "Its strength over time"),
    ];
    const parts = this.#figures.map((figure) => figure.parts);
    this.element = pane(this.#title, null, this.#facts, parts);
    this.element.classList.add("evidence");
  }

  show(row) {
    const [pre, post] = [row.pre, row.post].map((position) => this.#view.units[position]);
    fill(this.#title, `Link ${pre} → ${post}`);
    fill(this.#facts, facts(this.#describe(row)));
    for (const figure of this.#figures) figure.show({ row: row.index, pre, post });
  }
}

class PairFigure {
  #view;
  #kind;
  #label;
  #plot;
  #note = el("p.caption");
  #wanted = null;

  constructor(panel, view, kind, label) {
    this.#view = view;
    this.#kind = kind;
    this.#label = label;
    this.#plot = panel.plot(label);
    this.#plot.element.classList.add(kind);
    this.parts = [this.#plot.element, this.#note];
  }

  /** While a figure loads, the last link's must not stand under the new link's name. */
  async show(wanted) {
    this.#wanted = wanted;
    const waiting = setTimeout(() => this.#replace(wanted, "loading", this.#label), 0);
    const figures = await this.#view.figures(this.#kind, wanted.row).catch((error) => error);
    clearTimeout(waiting);
    if (figures instanceof Error)
      return this.#replace(wanted, "error", `${this.#label} could not be shown`, figures.message);
    const found = figures.find(({ pre, post }) => pre === wanted.pre && post === wanted.post);
    if (!found)
      return this.#replace(wanted, "empty", `${this.#label} is left out`, this.#view.whyLeftOut);
    if (!this.#isDue(wanted)) return;
    fill(this.#note, found.note || null);
    this.#plot.draw(found.figure);
  }

  #isDue(wanted) {
    return this.#wanted === wanted && this.#plot.element.isConnected;
  }

  #replace(wanted, ...message) {
    if (!this.#isDue(wanted)) return;
    fill(this.#note);
    this.#plot.replaceWith(placeholder(...message));
  }
}

/** The unit of a row's weights, in brackets, for a label. */
export function weightUnit(row, view) {
  const unit = row.evidence === "voltage" ? view.voltage_unit : "spikes per spike";
  return unit ? ` (${unit})` : "";
}
