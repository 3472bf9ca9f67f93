// Where a board gets one stream's views and files. plots/board.js describes the methods.

import { download, get, getAll, post, save } from "./api.js";

// Within the timeout of a request, so that a long job is asked after again and never times out.
const JOB_WAIT_S = 20;
// As in ../views.py.
const ROWS_PER_REQUEST = 10;
const RESULT_FORMATS = [
  ["CSV", "csv"],
  ["GraphML", "graphml"],
  ["NPZ", "npz"],
];

export class StreamSource {
  #id;
  #api;
  #views;
  /** Counts retries, since a job that is pending again shows in no other state. */
  retries = 0;

  constructor(id) {
    this.#id = id;
    this.#api = `v1/streams/${encodeURIComponent(id)}`;
    this.#views = `dashboard/streams/${encodeURIComponent(id)}`;
  }

  href(path) {
    return `#/streams/${encodeURIComponent(this.#id)}/${path}`;
  }

  state() {
    return get(this.#api);
  }

  overview(range) {
    return get(this.#views, range ? { start_s: range[0], end_s: range[1] } : {});
  }

  /** The current result of an open segment has no files; one that is asked for has. */
  segment({ index, status }) {
    const path = `segments/${index}`;
    return status === "open" ? this.#view(path) : this.#result(path);
  }

  alarm({ index, beside }) {
    return this.#boundary("alarm", index, beside);
  }

  mark({ index, beside }) {
    return this.#boundary("mark", index, beside);
  }

  /** Without a time, the mark is at the end of the data so far. */
  addMark(label, timeS) {
    return post(`${this.#api}/marks`, { label, time_s: timeS });
  }

  async retry(index) {
    await post(`${this.#api}/segments/${index}/retry`);
    this.retries += 1;
  }

  async reconstruct() {
    let job = await post(`${this.#api}/reconstructions`);
    const path = `reconstructions/${job.index}`;
    while (job.status === "pending")
      job = await get(`${this.#api}/${path}`, { wait_s: JOB_WAIT_S });
    return this.#result(path);
  }

  /** Every alarm, mark and closed segment, as the API gives them. */
  async downloadResults() {
    const lists = ["alarms", "marks", "segments"].map((list) => getAll(`${this.#api}/${list}`));
    const [alarms, marks, segments] = await Promise.all(lists);
    const text = JSON.stringify({ alarms, marks, segments }, null, 2);
    save(new Blob([text], { type: "application/json" }), `${this.#id}-result.json`);
  }

  async #boundary(kind, index, [before, after]) {
    const path = `${this.#api}/difference?before=${before}&after=${after}`;
    const changes = () => download(path, `${this.#id}-${kind}-${index}-changes.json`);
    return { ...(await this.#view(`${kind}s/${index}`)), downloads: [["JSON", changes]] };
  }

  /** `result` is "segments/N" or "reconstructions/N". */
  async #result(result) {
    const name = `${this.#id}-${result.replace("s/", "-")}`;
    const path = `${this.#api}/${result}/connectivity`;
    const downloads = RESULT_FORMATS.map(([label, format]) => [
      label,
      () => download(`${path}?format=${format}`, `${name}.${format}`),
    ]);
    return { ...(await this.#view(result)), downloads };
  }

  /** One reading of the spikes serves many rows, so their figures come and are kept together. */
  async #view(path) {
    const fetched = new Map();
    const figures = (kind, row) => {
      const first = row - (row % ROWS_PER_REQUEST);
      const key = `${kind} ${first}`;
      if (!fetched.has(key)) {
        fetched.set(key, get(`${this.#views}/${path}/${kind}`, { first }));
        fetched.get(key).catch(() => fetched.delete(key));
      }
      return fetched.get(key);
    };
    const whyLeftOut = "It needs spikes of both units, and a reconstruction that has them.";
    return { ...(await get(`${this.#views}/${path}`)), figures, whyLeftOut };
  }
}
