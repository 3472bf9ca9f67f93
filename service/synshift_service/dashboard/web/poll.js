// Keeps a page current. The next request waits for the last, so a busy service is asked less.

const PAUSE_MS = 1000;
const LONGEST_PAUSE_MS = 5000;

export class Poll {
  #refresh;
  #report;
  #stopped = new AbortController();
  #wake = () => {};
  #hurried = false;

  /** Call `refresh()` over and over, and `report(error)` after each, with null on success. */
  constructor(refresh, report) {
    this.#refresh = refresh;
    this.#report = report;
    const { signal } = this.#stopped;
    document.addEventListener("visibilitychange", () => this.hurry(), { signal });
    this.#run(signal);
  }

  /** Refresh as soon as the request under way, if any, is done. */
  hurry() {
    this.#hurried = true;
    this.#wake();
  }

  stop() {
    this.#stopped.abort();
  }

  async #run(signal) {
    let failures = 0;
    do {
      this.#hurried = false;
      const error = await this.#refresh(signal).then(
        () => null,
        (reason) => reason,
      );
      if (signal.aborted) return;
      failures = error ? failures + 1 : 0;
      this.#report(error);
      await this.#pause(Math.min(PAUSE_MS * (1 + failures), LONGEST_PAUSE_MS));
    } while (!signal.aborted);
  }

  /** A hidden tab asks for nothing until it is shown again. */
  async #pause(milliseconds) {
    if (this.#hurried) return;
    await new Promise((resolve) => {
      this.#wake = resolve;
      if (!document.hidden) setTimeout(resolve, milliseconds);
    });
  }
}
