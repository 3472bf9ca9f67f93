// Where a board gets one stream's views and files. plots/board.js describes the methods.

import { download, get, getAll, post, save } from "./api.js";

// Within the timeout of a request, so that a long job is asked after again and never times out.
const JOB_WAIT_S = 20;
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

  segment(index) {
    return this.#load(`segments/${index}`);
  }

  async alarm(index) {
    const path = `${this.#api}/difference?before=${index}&after=${index + 1}`;
    const changes = () => download(path, `${this.#id}-alarm-${index}-changes.json`);
    return { ...(await get(`${this.#views}/alarms/${index}`)), downloads: [["JSON", changes]] };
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
    return this.#load(path);
  }

  /** Every alarm and closed segment, as the API gives them. */
  async downloadResults() {
    const lists = ["alarms", "segments"].map((list) => getAll(`${this.#api}/${list}`));
    const [alarms, segments] = await Promise.all(lists);
    const text = JSON.stringify({ alarms, segments }, null, 2);
    save(new Blob([text], { type: "application/json" }), `${this.#id}-result.json`);
  }

  /** `result` is "segments/N" or "reconstructions/N". */
  async #load(result) {
    const name = `${this.#id}-${result.replace("s/", "-")}`;
    const path = `${this.#api}/${result}/connectivity`;
    return {
      ...(await get(`${this.#views}/${result}`)),
      link: (pre, post) => get(`${this.#views}/${result}/link`, { pre, post }),
      downloads: RESULT_FORMATS.map(([label, format]) => [
        label,
        () => download(`${path}?format=${format}`, `${name}.${format}`),
      ]),
    };
  }
}
