// A table of links that can be sorted, filtered by unit, and walked with the arrow keys.

import { arrowKeys, button, el, fill, markCurrent } from "./dom.js";
import { count, number, shortened } from "./format.js";

// Rows are added a page at a time: laying out thousands at once would be felt.
const ROWS_PER_PAGE = 100;

export class LinkTable {
  #columns;
  #rows;
  #units;
  #onChoose;
  #head = el("tr");
  #body = el("tbody");
  #footer = el("div.table-footer");
  filter = el("input", {
    type: "search",
    placeholder: "Filter by unit",
    "aria-label": "Filter by unit",
    oninput: () => this.#render(),
  });
  #sort = { column: null, direction: 1 };
  #chosen = null;
  #shown = new Map();
  #total;

  /**
   * `rows` are the first of `total` links, and their `pre` and `post` index `units`.
   * Each of `columns` has a `title`, the `key` it sorts by, and a `cell(row)`.
   */
  constructor(rows, { units, total }, columns, onChoose) {
    const unitColumn = (title, key) => ({ title, key, unit: true, cell: (r) => units[r[key]] });
    this.#rows = rows;
    this.#columns = [unitColumn("From", "pre"), unitColumn("To", "post"), ...columns];
    this.#units = units;
    this.#total = total;
    this.#onChoose = onChoose;
    this.#head.append(...this.#columns.map((column) => this.#header(column)));
    const table = el("table.links", el("thead", this.#head), this.#body);
    this.element = el("div.scroller", table, this.#footer);
    arrowKeys(this.#body, "tr", "ArrowUp", "ArrowDown");
    this.#render();
  }

  /** Highlight a row and, unless the filter hides it, scroll the table to it. */
  reveal(row) {
    this.#chosen = row;
    const rows = this.#matching();
    this.#show(rows, rows.indexOf(row) + 1);
    const { offsetTop: top, offsetHeight: height } = this.#shown.get(row) ?? {};
    const { scrollTop, clientHeight } = this.element;
    if (top < scrollTop + height || top + height > scrollTop + clientHeight) {
      this.element.scrollTop = top - clientHeight / 2;
    }
  }

  #header(column) {
    const onclick = (event) => {
      const direction = this.#sort.column === column ? -this.#sort.direction : 1;
      this.#sort = { column, direction };
      for (const cell of this.#head.children) cell.removeAttribute("aria-sort");
      event.target.closest("th").ariaSort = direction > 0 ? "ascending" : "descending";
      this.#render();
    };
    const tag = column.unit || column.left ? "th.text" : "th";
    return el(tag, { scope: "col" }, el("button", { type: "button", onclick }, column.title));
  }

  #matching() {
    // An id typed in full means that unit alone: "1" should not also find 10 to 19.
    const query = this.filter.value.trim();
    const exact = this.#units.includes(query);
    const fits = (unit) => (exact ? unit === query : unit.includes(query));
    const rows = this.#rows.filter(
      (row) => fits(this.#units[row.pre]) || fits(this.#units[row.post]),
    );
    const { column, direction } = this.#sort;
    const compare = (a, b) => (a > b) - (a < b);
    return column ? rows.sort((a, b) => direction * compare(a[column.key], b[column.key])) : rows;
  }

  #render() {
    this.#shown.clear();
    fill(this.#body);
    this.element.scrollTop = 0;
    this.#show(this.#matching(), ROWS_PER_PAGE);
  }

  /** Have at least the first `least` of `rows` in the table. */
  #show(rows, least) {
    for (const row of rows.slice(this.#shown.size, least)) {
      this.#shown.set(row, this.#body.appendChild(this.#rowElement(row)));
    }
    markCurrent([...this.#shown.values()], this.#shown.get(this.#chosen));
    const left = rows.length - this.#shown.size;
    const more = () => this.#show(rows, this.#shown.size + ROWS_PER_PAGE);
    const cut = this.#total > this.#rows.length;
    fill(
      this.#footer,
      left > 0 && button(`Show more (${number(left)} left)`, more),
      rows.length === 0 && el("p", "No link has such a unit."),
      cut &&
        el(
          "p",
          `The surest ${number(this.#rows.length)} of ${count(this.#total, "link")} are listed.`,
        ),
    );
  }

  #rowElement(row) {
    const cell = (column) => {
      const content = column.cell(row);
      if (column.unit) return el("td.text.unit", { title: content }, shortened(content));
      return el(column.left ? "td.text" : "td", content);
    };
    const onclick = () => this.#onChoose(row);
    const onkeydown = (event) => event.key === "Enter" && onclick();
    return el("tr.choice", { onclick, onkeydown }, this.#columns.map(cell));
  }
}
