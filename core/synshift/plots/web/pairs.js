// A matrix of pairs beside the table of its links. A click on either chooses a link in both.

import { el, placeholder } from "./dom.js";
import { number } from "./format.js";
import { pane } from "./panel.js";
import { LinkTable } from "./table.js";

// A cell may be a single pixel, so a click takes the nearest link within this share of the side.
const CLICK_REACH = 0.02;

export class Pairs {
  #view;
  #plot;
  #table;
  #onChoose;

  /** `words` has the `matrix` and `table` titles, and what to say if there are `none`. */
  constructor(panel, view, words, columns, onChoose) {
    const entries = Object.entries(view.columns);
    const rowAt = (_, index) => ({
      index,
      ...Object.fromEntries(entries.map(([key, values]) => [key, values[index]])),
    });
    this.rows = view.columns.pre.map(rowAt);
    this.#view = view;
    this.#onChoose = onChoose;
    const handlers = { plotly_click: ({ points }) => this.#clicked(...points[0].pointIndex) };
    this.#plot = panel.plot(words.matrix, handlers, { doubleClick: "reset" });
    this.#table = new LinkTable(this.rows, view, columns, (row) => this.choose(row));
    const side = number(view.units_per_cell);
    const hint = view.units_per_cell > 1 ? `${side} × ${side} pairs a cell` : "Drag to zoom";
    this.panes = [
      pane(words.matrix, el("span.hint", hint), this.#plot.element),
      this.rows.length
        ? pane(words.table, this.#table.filter, this.#table.element)
        : pane(words.table, null, placeholder("empty", ...words.none)),
    ];
  }

  /** Draw the matrix with a ring round `row`, if one is given. */
  choose(row) {
    const { figure, units_per_cell: block } = this.#view;
    const cell = (position) => (row ? [String(Math.floor(row[position] / block))] : []);
    const ring = { x: cell("post"), y: cell("pre") };
    const data = figure.data.map((trace) =>
      trace.uid === "chosen" ? { ...trace, ...ring } : trace,
    );
    this.#plot.draw({ data, layout: figure.layout });
    this.#table.reveal(row);
    if (row) this.#onChoose(row);
  }

  #clicked(cellRow, cellColumn) {
    const { units, units_per_cell: block } = this.#view;
    const offset = (position, cell) => position - (cell + 0.5) * block + 0.5;
    const distance = (row) => Math.hypot(offset(row.pre, cellRow), offset(row.post, cellColumn));
    const near = this.rows.filter((row) => distance(row) <= units.length * CLICK_REACH);
    if (near.length) this.choose(near.reduce((a, b) => (distance(b) < distance(a) ? b : a)));
  }
}
