// The panel of a segment: its signed matrix, its links, and the evidence for the chosen one.

import { badge, button, el, facts, fill, placeholder } from "./dom.js";
import { duration, interval, moment, number, probability, significant } from "./format.js";
import { Pairs } from "./pairs.js";
import { notices, pane, Panel } from "./panel.js";

const SEGMENT_WORDS = {
  matrix: "Signed matrix",
  table: "Links",
  none: ["No links found", "No pair passed the false-discovery rate."],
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
  if (status === "done") panel.load(() => source.segment(index), show);
  else if (status === "open")
    fill(
      panel.body,
      stillOpen(() => reconstructSoFar(panel, segment, source)),
    );
  else fill(panel.body, unreconstructed(panel, segment, source));
  return panel;
}

function reconstructSoFar(panel, segment, source) {
  const show = (view) => showSegment(panel, view, segment, source);
  panel.load(() => source.reconstruct(), show, "Reconstructing what there is so far");
}

function stillOpen(reconstruct) {
  const why = "It is reconstructed when an alarm, or the end of the stream, closes it.";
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
  const evidence = new EvidencePane(panel, view);
  const pairs = new Pairs(panel, view, SEGMENT_WORDS, columns, (row) => evidence.show(row));
  const update = () => reconstructSoFar(panel, segment, source);
  const provisional = `Provisional, from ${interval(view.start_s, view.end_s)}. `;
  fill(
    panel.body,
    segment.status === "open" && el("p.notice", provisional, button("Update", update)),
    notices(view.warnings),
    segmentFacts(view),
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

class EvidencePane {
  #view;
  #plot;
  #title = el("span");
  #facts = el("div");
  #row = null;
  #loading = false;

  constructor(panel, view) {
    this.#view = view;
    this.#plot = panel.plot("The evidence for the chosen link");
    this.element = pane(this.#title, null, this.#facts, this.#plot.element);
    this.element.classList.add("evidence");
  }

  /** While a figure loads, only the latest choice waits, so a held arrow key builds no queue. */
  async show(row) {
    this.#row = row;
    if (this.#loading) return;
    this.#loading = true;
    const outcome = await this.#view.link(row.pre, row.post).catch((error) => error);
    this.#loading = false;
    if (this.#row !== row) return this.show(this.#row);
    if (!this.element.isConnected) return;
    this.#describe(row);
    if (outcome?.data) return this.#plot.draw(outcome);
    const small = "To save space, curves are kept for the surest links only.";
    this.#plot.replaceWith(
      outcome
        ? placeholder("error", "The curve could not be shown", outcome.message)
        : placeholder("empty", "Curve left out", small),
    );
  }

  #describe(row) {
    const { units, voltage_unit } = this.#view;
    const unit = row.evidence === "voltage" ? voltage_unit : "spikes per spike";
    fill(this.#title, `Link ${units[row.pre]} → ${units[row.post]}`);
    const rows = [
      [
        unit ? `Weight (${unit})` : "Weight",
        `${significant(row.weight)} ± ${significant(row.weight_error)}`,
      ],
      ["Delay", `${number(row.delay_s * 1000, 1)} ms`],
      ["Score", significant(row.score)],
      ["TDCC", significant(row.tdcc)],
    ];
    fill(this.#facts, facts(rows));
  }
}
