// What the views of a segment, an alarm and a mark share: they load, fail, and are replaced.

import { button, el, fill, heading, placeholder } from "./dom.js";
import { Plot } from "./plot.js";

export class Panel {
  #plots = [];
  #disposed = false;
  #aside = el("div.actions");
  #notice = el("p.notice.bad", { role: "alert" });
  #newer = el("p.notice");
  #showNewer = null;
  body = el("div.panel-body");

  constructor(title, subtitle) {
    const head = heading("h2", [title, el("span.subtitle", subtitle)], this.#aside);
    this.element = el("section.card.panel", head, this.#notice, this.#newer, this.body);
  }

  /** A plot that is disposed of with the panel. */
  plot(...settings) {
    this.#plots.push(new Plot(...settings));
    return this.#plots.at(-1);
  }

  /** Show what `fetchView()` brings through `show(view)`, or why it brought nothing. */
  async load(fetchView, show, activity = "Loading") {
    this.#disposePlots();
    this.offer([]);
    fill(this.body, placeholder("loading", activity));
    try {
      const view = await fetchView();
      if (!this.#disposed) show(view);
    } catch (error) {
      const again = button("Try again", () => this.load(fetchView, show, activity));
      fill(this.body, placeholder("error", "This could not be shown", error.message, again));
    }
  }

  /** A button for an action that may be refused; the reason then appears under the heading. */
  action(label, act) {
    return button(label, async () => {
      fill(this.#notice);
      await act().catch((error) => fill(this.#notice, error.message));
    });
  }

  /** Offer [label, download] pairs beside the heading. */
  offer(downloads = []) {
    const buttons = downloads.map(([label, download]) => this.action(label, download));
    fill(this.#aside, buttons.length > 0 && el("span.hint", "Download"), buttons);
  }

  /** The open segment has a newer result. It must not replace one that the user is reading. */
  offerNewer(show) {
    const offered = this.#showNewer;
    this.#showNewer = show;
    if (offered) return;
    const showIt = button("Show it", () => this.#showNewer());
    fill(this.#newer, "There is a newer result. ", showIt);
  }

  dispose() {
    this.#disposed = true;
    this.#disposePlots();
  }

  #disposePlots() {
    for (const plot of this.#plots.splice(0)) plot.dispose();
  }
}

/** One of a panel's columns. */
export function pane(title, aside, ...content) {
  return el("div.pane", heading("h3", title, aside), content);
}

/** The library writes the name of a setting between backticks. */
const optionOrText = (part, index) => (index % 2 ? el("kbd", part) : part);

/** Cautions in one box, a line each: texts or elements. Those that are false are left out. */
export function notices(lines) {
  const line = (item) => (item.split ? el("p", item.split("`").map(optionOrText)) : item);
  return el("div.notice", lines.filter(Boolean).map(line));
}
