// The page of one stream: a board, kept current.

import { Board } from "./plots/board.js";
import { button, el, fill, placeholder, refill } from "./plots/dom.js";
import { MarkForm } from "./mark-form.js";
import { Poll } from "./poll.js";
import { StreamSource } from "./source.js";

// An armed detector whose rig has stopped sending looks healthy, so the page says so after this.
const SILENCE_MS = 30_000;

export class StreamPage {
  element = el("div");
  #problem = el("p.notice.bad.problem", { role: "alert" });
  #silence = el("p.notice.problem", { role: "status" });
  #downloadError = el("p.notice.bad.problem", { role: "alert" });
  #report;
  #source;
  #board;
  #markForm;
  #poll;
  #path = "";
  #state = null;
  #drawn = null;
  #advancedAt = new Date();

  constructor(id, report) {
    this.id = this.title = id;
    this.#report = report;
    this.#source = new StreamSource(id);
    this.#markForm = new MarkForm(this.#source, () => this.#poll.hurry());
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
    const save = async () => {
      fill(this.#downloadError);
      await this.#source
        .downloadResults()
        .catch((error) => fill(this.#downloadError, error.message));
    };
    const download = button("Download JSON", save);
    download.title = "Every alarm, mark and segment";
    this.#board?.dispose();
    this.#board = new Board(this.id, this.#source, () => this.#poll.hurry(), download);
    this.#board.timeline.element.append(this.#markForm.element);
    this.#board.select(this.#path);
    this.#state = this.#drawn = null;
    fill(this.element, this.#problem, this.#silence, this.#downloadError, this.#board.element);
  }

  /** The state is cheap to ask for; the figures are fetched only when they would differ. */
  async #refresh(signal) {
    const state = await this.#source.state().catch((error) => {
      if (error.status !== 404) throw error;
    });
    if (signal.aborted) return;
    if (this.#isAnotherStream(state)) this.#newBoard();
    this.#note(state);
    if (!state) return this.#board.showMessage(noSuchStream());

    const range = this.#board.timeline.range(state.next_sample / state.sample_rate_hz);
    const waiting = this.#board.overview?.segments.some(({ status }) => status === "pending");
    const version = JSON.stringify([state, range, this.#source.retries]);
    if (version === this.#drawn && !waiting) return;
    const overview = await this.#source.overview(range);
    if (signal.aborted) return;
    this.#board.show(overview);
    this.#drawn = version;
  }

  #note(state) {
    if (state?.next_sample !== this.#state?.next_sample) this.#advancedAt = new Date();
    this.#state = state;
    this.#markForm.element.hidden = !state || state.closed;
    const expected = state?.next_sample > 0 && !state.closed;
    const silent = expected && Date.now() - this.#advancedAt > SILENCE_MS;
    const since = () => `No new data since ${this.#advancedAt.toLocaleString()}.`;
    refill(this.#silence, silent, () => silent && since());
    refill(this.#problem, state?.problem ?? null, (problem) => problem);
  }

  /** A stream only moves forward, so one that went back was deleted, and perhaps made anew. */
  #isAnotherStream(state) {
    const known = this.#state;
    return (
      known && (!state || state.next_sample < known.next_sample || state.closed < known.closed)
    );
  }
}

function noSuchStream() {
  const back = el("a", { href: "#/" }, "See all streams");
  return placeholder(
    "empty",
    "There is no such stream",
    "It will appear here if it is created.",
    back,
  );
}
