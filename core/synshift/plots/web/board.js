// The views of one stream or recording. The dashboard and the report differ only in `source`:
//
//   href(path)               the address of "segments/2", "alarms/0" or "marks/1"
//   segment(s), alarm(a), mark(m)   promises of the views that ../views/ builds for these items
//   retry(n), reconstruct()  only where a service can do so; the latter promises a segment's view
//
// A source adds to each view `figures(kind, row)`, which promises the "curves" or "strengths" of
// some rows round that one, and `whyLeftOut`, for a row that has none. It may add `downloads`:
// pairs of a label and an async function.

import { alarmPanel, markPanel } from "./boundary.js";
import { el, fill, placeholder, refill } from "./dom.js";
import { count, makeup } from "./format.js";
import { Panel } from "./panel.js";
import { segmentPanel } from "./segment.js";
import { Signals } from "./signals.js";
import { blindWarning, summaryFacts, summaryRows } from "./summary.js";
import { Timeline } from "./timeline.js";

const PANELS = { segments: segmentPanel, alarms: alarmPanel, marks: markPanel };

export class Board {
  #source;
  #makeup = el("p.makeup");
  #summary = el("div.summary");
  #warning = el("p.notice.blind");
  #announcer = el("p.unseen", { "aria-live": "polite" });
  #content = el("div.board");
  #signals = new Signals();
  overview = null;
  #path = "";
  #panel = null;
  #panelKey = null;
  #resultKey = null;
  #followed = null;

  constructor(title, source, onZoom = () => {}, ...actions) {
    this.#source = source;
    this.timeline = new Timeline(source, onZoom, actions);
    const name = el("div.name", el("h1", title), this.#makeup);
    this.element = el(
      "div",
      el("div.masthead", name, this.#summary),
      this.#warning,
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
    refill(this.#warning, null, () => null);
    refill(this.#content, message.textContent, () => el("section.card.whole", message));
  }

  show(overview) {
    const first = !this.overview;
    fill(this.#makeup, makeup(overview.spec));
    refill(this.#summary, summaryRows(overview), summaryFacts);
    if (!overview.timeline) return this.showMessage(noData(overview));
    refill(this.#warning, blindWarning(overview), (text) => text);
    refill(this.#announcer, count(overview.alarms.length, "alarm"), (text) => text);
    this.overview = overview;
    if (first) refill(this.#content, null, () => [this.timeline.element, this.#signals.element]);
    this.#signals.show(overview);
    this.#showSelection();
  }

  /** Select "segments/N", "alarms/N" or "marks/N"; with "", follow the latest alarm or result. */
  select(path) {
    this.#path = path;
    if (this.overview) this.#showSelection();
  }

  dispose() {
    for (const part of [this.timeline, this.#signals, this.#panel]) part?.dispose();
  }

  #showSelection() {
    const { segments, alarms } = this.overview;
    const hasResult = (segment) => segment.status === "done" || "current_s" in segment;
    const latest = segments.findLast(hasResult) ?? segments.at(-1);
    const alarm = alarms.at(-1);
    const isNews = alarm?.beside[1] >= segments.length - 1;
    this.#followed = isNews ? `alarms/${alarm.index}` : `segments/${latest?.index ?? 0}`;
    const path = this.#path || this.#followed;
    const [, kind, digits] = path.match(/^(segments|alarms|marks)\/(\d+)$/) ?? [];
    const index = Number(digits);
    const item = this.overview[kind]?.[index];
    this.timeline.show(this.overview, item && { path, kind, index });

    // A panel is rebuilt when what it shows has changed, which the open segment's end does not.
    const involved = (item?.beside ?? [index]).flatMap((i) => segments[i] ?? []);
    const states = involved.map((s) => [s.index, s.status, s.error, hasResult(s)]);
    const key = JSON.stringify([path, states, kind !== "segments" && item]);
    const resultKey = JSON.stringify(involved.map((segment) => segment.current_s));
    const build = () => {
      [this.#panelKey, this.#resultKey] = [key, resultKey];
      this.#panel?.dispose();
      this.#panel?.element.remove();
      this.#panel = (item ? PANELS[kind] : missingPanel)(item, this.#source, involved);
      this.#content.append(this.#panel.element);
    };
    const isNewer = resultKey !== this.#resultKey;
    if (key !== this.#panelKey || (isNewer && !this.#path)) build();
    else if (isNewer) this.#panel.offerNewer(build);
    this.#panel.follow?.(item);
  }
}

function noData({ closed }) {
  return closed
    ? placeholder("empty", "No data", "It ended before its first sample.")
    : placeholder("empty", "Waiting for data", "The views appear with the first chunk.");
}

function missingPanel() {
  const panel = new Panel("Not found");
  const hint = "Choose one on the timeline.";
  fill(panel.body, placeholder("empty", "There is no such segment, alarm or mark", hint));
  return panel;
}
