// The page of one stream: a board, kept current.

import { Board } from "./plots/board.js";
import { button, el, fill, placeholder, refill } from "./plots/dom.js";
import { Poll } from "./poll.js";
import { StreamSource } from "./source.js";

export class StreamPage {
  element = el("div");
  #problem = el("p.notice.bad.problem", { role: "alert" });
  #report;
  #source;
  #board;
  #poll;
  #path = "";
  #state = null;
  #drawn = null;

  constructor(id, report) {
    this.id = this.title = id;
    this.#report = report;
    this.#source = new StreamSource(id);
  }

  start() {
    this.#newBoard();
    this.#poll = new Poll((signal) => this.#refresh(signal), this.#report);
  }

  select(path) {
    this.#path = path;
    this.#board.select(path);
  }

  dispose() {
    this.#poll.stop();
    this.#board.dispose();
  }

  #newBoard() {
    const save = () => this.#source.downloadResults().catch(this.#report);
    const download = button("Download JSON", save);
    download.title = "Every alarm and segment";
    this.#board?.dispose();
    this.#board = new Board(this.id, this.#source, () => this.#poll.hurry(), download);
    this.#board.select(this.#path);
    this.#state = this.#drawn = null;
    fill(this.element, this.#problem, this.#board.element);
  }

  /** The state is cheap to ask for; the figures are fetched only when they would differ. */
  async #refresh(signal) {
    const state = await this.#source.state().catch((error) => {
      if (error.status !== 404) throw error;
    });
    if (signal.aborted) return;
    if (this.#isAnotherStream(state)) this.#newBoard();
    this.#state = state;
    refill(this.#problem, state?.problem ?? null, (problem) => problem);
    if (!state) return this.#board.showMessage(noSuchStream);

    const range = this.#board.timeline.range(state.next_sample / state.sample_rate_hz);
    const waiting = this.#board.overview?.segments.some(({ status }) => status === "pending");
    const version = JSON.stringify([state, range, this.#source.retries]);
    if (version === this.#drawn && !waiting) return;
    const overview = await this.#source.overview(range);
    if (signal.aborted) return;
    this.#board.show(overview);
    this.#drawn = version;
  }

  /** A stream only moves forward, so one that went back was deleted, and perhaps made anew. */
  #isAnotherStream(state) {
    const known = this.#state;
    return known && (!state || state.next_sample < known.next_sample || state.closed < known.closed);
  }
}

const noSuchStream = placeholder(
  "empty",
  "There is no such stream",
  "It will appear here if it is created.",
  el("a", { href: "#/" }, "See all streams"),
);
