// The panel of a segment: its signed matrix, its links, and the evidence for the chosen one.

import { badge, button, el, facts, fill, placeholder, refill } from "./dom.js";
import { EvidencePane, weightUnit } from "./evidence.js";
import {
  count,
  duration,
  expectedDelay,
  interval,
  moment,
  number,
  probability,
  significant,
} from "./format.js";
import { Pairs } from "./pairs.js";
import { notices, Panel } from "./panel.js";

const SEGMENT_WORDS = {
  matrix: "Signed matrix",
  table: "Links",
  none: ["No links found", "No pair was significant. Weak links need more spikes to show."],
};

const signOf = (row) => (row.score > 0 ? ["positive", "excitatory"] : ["negative", "inhibitory"]);
const LINK_COLUMNS = [
  { title: "Sign", key: "score", cell: (row) => badge(...signOf(row)), left: true },
  { title: "Weight", key: "weight", cell: (row) => significant(row.weight) },
  { title: "Delay (ms)", key: "delay_s", cell: (row) => number(row.delay_s * 1000, 1) },
  { title: "p", key: "p_value", cell: (row) => probability(row.p_value) },
];
// Weights from voltage and from spikes have different units, so a mixed table must tell which.
const EVIDENCE_COLUMN = { title: "By", key: "evidence", cell: (row) => row.evidence, left: true };

export function segmentPanel(segment, source) {
  const { index, start_s, end_s, status } = segment;
  const span = status === "open" ? `open since ${moment(start_s)}` : interval(start_s, end_s);
  const panel = new Panel(`Segment ${index}`, span);
  const show = (view) => showSegment(panel, view, segment, source);
  // These facts of an open segment change with the stream, while its result stays.
  panel.sight = el("div");
  panel.follow = (latest) => refill(panel.sight, sightFacts(latest), facts);
  if (status === "done" || "current_s" in segment) {
    panel.load(() => source.segment(segment), show);
  } else {
    const reconstruct = () => reconstructSoFar(panel, segment, source);
    const why =
      status === "open" ? stillOpen(reconstruct) : unreconstructed(panel, segment, source);
    fill(panel.body, el("div.fact-row", panel.sight), why);
  }
  return panel;
}

function sightFacts({ blind_s, expected_delay_s }) {
  return [
    ["Blind time", duration(blind_s)],
    ["Expected delay", expectedDelay(expected_delay_s)],
  ];
}

function reconstructSoFar(panel, segment, source) {
  const show = (view) => showSegment(panel, view, segment, source);
  panel.load(() => source.reconstruct(), show, "Reconstructing what there is so far");
}

function stillOpen(reconstruct) {
  const why = "It gets a current result as it grows, and a final one when it closes.";
  return placeholder(
    "empty",
    "This segment is still open",
    why,
    button("Reconstruct so far", reconstruct),
  );
}

function unreconstructed(panel, { index, status, error }, source) {
  if (status === "pending") return placeholder("loading", "Reconstructing", error);
  if (status === "no_spikes") {
    return placeholder(
      "empty",
      "No spikes in this segment",
      "Links are reconstructed from spikes.",
    );
  }
  const retry = panel.action("Retry", () => source.retry(index));
  return placeholder("error", "The reconstruction failed", el("p", error), retry);
}

function showSegment(panel, view, segment, source) {
  const mixed = new Set(view.columns.evidence).size > 1;
  const columns = mixed ? [...LINK_COLUMNS, EVIDENCE_COLUMN] : LINK_COLUMNS;
  const evidence = new EvidencePane(panel, view, (row) => linkFacts(row, view));
  const pairs = new Pairs(panel, view, SEGMENT_WORDS, columns, (row) => evidence.show(row));
  const update = () => reconstructSoFar(panel, segment, source);
  const provisional = `Provisional, from ${interval(view.start_s, view.end_s)}. `;
  fill(
    panel.body,
    notices([
      segment.status === "open" && el("p", provisional, button("Update", update)),
      ...view.warnings,
      view.duplicates.length > 0 && duplicateList(view.duplicates),
    ]),
    el("div.fact-row", segmentFacts(view), panel.sight),
    el("div.panes", pairs.panes, pairs.rows.length > 0 && evidence.element),
  );
  panel.offer(view.downloads);
  pairs.choose(pairs.rows[0]);
}

function segmentFacts(view) {
  return facts([
    ["Length", duration(view.end_s - view.start_s)],
    ["Units", number(view.units.length)],
    ["Spikes", number(view.spikes)],
    ["Excitatory links", badge("positive", number(view.excitatory))],
    ["Inhibitory links", badge("negative", number(view.total - view.excitatory))],
    ["False-discovery rate", `${Number((view.false_discovery_rate * 100).toPrecision(3))}%`],
  ]);
}

/** A warning explains them, but names only the first few. */
function duplicateList(duplicates) {
  return el(
    "details.duplicates",
    el("summary", `All suspected duplicates (${count(duplicates.length, "pair")} of units)`),
    el("p", duplicates.map((pair) => pair.join(" and ")).join("; ")),
  );
}

function linkFacts(row, view) {
  const weight = `${significant(row.weight)} ± ${significant(row.weight_error)}`;
  return [
    [`Weight${weightUnit(row, view)}`, weight],
    ["Delay", `${number(row.delay_s * 1000, 1)} ms`],
    ["Score", significant(row.score)],
    ["TDCC", significant(row.tdcc)],
  ];
}
