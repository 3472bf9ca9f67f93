// The views of one stream or recording. The dashboard and the report differ only in `source`:
//
//   href(path)               the address of "segments/2" or "alarms/0"
//   segment(n), alarm(n)     promises of the views that ../views/ builds
//   retry(n), reconstruct()  only where a service can do so; the latter promises a segment's view
//
// A source adds to a segment's view `link(pre, post)`, which promises that link's figure if it was
// kept, and may add to any view `downloads`: pairs of a label and an async function.

import { alarmPanel } from "./alarm.js";
import { badge, el, facts, fill, placeholder, refill } from "./dom.js";
import { count, detectorLook, duration, makeup, moment, number } from "./format.js";
import { Panel } from "./panel.js";
import { segmentPanel } from "./segment.js";
import { Signals } from "./signals.js";
import { Timeline } from "./timeline.js";

export class Board {
  #source;
  #makeup = el("p.makeup");
  #summary = el("div.summary");
  #announcer = el("p.unseen", { "aria-live": "polite" });
  #content = el("div.board");
  #signals = new Signals();
  overview = null;
  #path = "";
  #panel = null;
  #panelKey = null;
  #followed = null;

  constructor(title, source, onZoom = () => {}, ...actions) {
    this.#source = source;
    this.timeline = new Timeline(source, onZoom, actions);
    const name = el("div.name", el("h1", title), this.#makeup);
    this.element = el(
      "div",
      el("div.masthead", name, this.#summary),
      this.#announcer,
      this.#content,
    );
    // Once the user works in a panel, a newly finished segment must not take it away.
    for (const type of ["pointerdown", "keydown"]) {
      this.#content.addEventListener(type, (event) => {
        if (this.#panel?.element.contains(event.target)) this.#path ||= this.#followed;
      });
    }
    this.showMessage(placeholder("loading", "Loading"));
  }

  /** Put a placeholder where the views would be. */
  showMessage(message) {
    this.overview = this.#panelKey = null;
    refill(this.#content, message.textContent, () => el("section.card.whole", message));
  }

  show(overview) {
    const first = !this.overview;
    fill(this.#makeup, makeup(overview.spec));
    refill(this.#summary, summaryOf(overview), summaryFacts);
    if (!overview.timeline) return this.showMessage(noData(overview));
    refill(this.#announcer, count(overview.alarms.length, "alarm"), (text) => text);
    this.overview = overview;
    if (first) refill(this.#content, null, () => [this.timeline.element, this.#signals.element]);
    this.#signals.show(overview);
    this.#showSelection();
  }

  /** Select "segments/N" or "alarms/N"; with "", follow the latest reconstructed segment. */
  select(path) {
    this.#path = path;
    if (this.overview) this.#showSelection();
  }

  dispose() {
    for (const part of [this.timeline, this.#signals, this.#panel]) part?.dispose();
  }

  #showSelection() {
    const { segments } = this.overview;
    const latest = segments.findLast((segment) => segment.status === "done") ?? segments.at(-1);
    this.#followed = `segments/${latest?.index ?? 0}`;
    const path = this.#path || this.#followed;
    const [, kind, digits] = path.match(/^(segments|alarms)\/(\d+)$/) ?? [];
    const index = Number(digits);
    const item = this.overview[kind]?.[index];
    this.timeline.show(this.overview, item && { path, kind, index });

    // A panel is rebuilt when what it shows has changed, which the open segment's end does not.
    const involved = segments.slice(index, index + (kind === "alarms" ? 2 : 1));
    const key = JSON.stringify([
      path,
      involved.map((s) => [s.status, s.error]),
      kind === "alarms" && item,
    ]);
    if (key === this.#panelKey) return;
    this.#panelKey = key;
    this.#panel?.dispose();
    this.#panel?.element.remove();
    const build = item ? { segments: segmentPanel, alarms: alarmPanel }[kind] : missingPanel;
    this.#panel = build(item, this.#source, involved);
    this.#content.append(this.#panel.element);
  }
}

function summaryOf({ detector, closed, start_s, end_s, alarms, segments }) {
  const done = segments.filter((segment) => segment.status === "done").length;
  const failed = segments.filter((segment) => segment.status === "failed").length;
  return {
    look: detectorLook(detector.state, closed),
    reason: detector.reason,
    length: duration(end_s - start_s),
    closed,
    alarms: alarms.length,
    lastAlarm: alarms.length ? `latest at ${moment(alarms.at(-1).onset_s)}` : "",
    segments: segments.length,
    progress: failed ? `${number(failed)} failed` : `${number(done)} reconstructed`,
  };
}

function summaryFacts(summary) {
  return facts([
    ["Detector", badge(...summary.look), summary.reason],
    ["Recorded", summary.length, summary.closed ? "complete" : "so far"],
    ["Alarms", number(summary.alarms), summary.lastAlarm],
    ["Segments", number(summary.segments), summary.progress],
  ]);
}

function noData({ closed }) {
  return closed
    ? placeholder("empty", "No data", "It ended before its first sample.")
    : placeholder("empty", "Waiting for data", "The views appear with the first chunk.");
}

function missingPanel() {
  const panel = new Panel("Not found");
  const hint = "Choose a segment or an alarm on the timeline.";
  fill(panel.body, placeholder("empty", "There is no such segment or alarm", hint));
  return panel;
}
