// The panel of an alarm or a mark: which links changed across it, and what the detector saw.

import { badge, el, facts, fill, placeholder } from "./dom.js";
import { EvidencePane, weightUnit } from "./evidence.js";
import { duration, moment, number, probability, significant } from "./format.js";
import { Pairs } from "./pairs.js";
import { notices, pane, Panel } from "./panel.js";

const CHANGE_WORDS = {
  matrix: "What changed",
  table: "Changed links",
  none: [
    "No single link changed significantly",
    "A change may be too small to show in one link, or lie in inputs from unrecorded neurons.",
  ],
};
const CHANGE_KINDS = ["gained", "lost", "strengthened", "weakened", "reversed"];
const CHANGE_COLUMNS = [
  { title: "Change", key: "change", cell: (row) => badge(row.change, row.change), left: true },
  { title: "Before", key: "before", cell: (row) => significant(row.before) },
  { title: "After", key: "after", cell: (row) => significant(row.after) },
  { title: "p", key: "p_value", cell: (row) => probability(row.p_value) },
];
const NAMED_COLUMN = { title: "In alarm", key: "named", cell: (row) => (row.named ? "yes" : "") };

/** `beside` are the segments that are compared, as far as they exist. */
export function alarmPanel(alarm, source, beside) {
  const when = `the wiring changed at ${moment(alarm.onset_s, 3)}`;
  const panel = new Panel(`Alarm ${alarm.index}`, when);
  const show = (view) => {
    const lead = alarm.explanation ? el("p.explanation", alarm.explanation) : null;
    showChanges(panel, view, beside, lead, alarmFacts(alarm));
    showDetector(panel, view);
  };
  panel.load(() => source.alarm(alarm), show);
  return panel;
}

export function markPanel(mark, source, beside) {
  const panel = new Panel(markName(mark), `marked at ${moment(mark.time_s)}`);
  panel.load(
    () => source.mark(mark),
    (view) => showChanges(panel, view, beside, null, []),
  );
  return panel;
}

export function markName({ index, label }) {
  return label || `Mark ${index}`;
}

function alarmFacts(alarm) {
  return [
    ["Evidence", alarm.evidence === "spikes" ? "Spikes" : "Voltage"],
    ["Detected after", duration(alarm.detected_s - alarm.onset_s)],
    // The paper's method does not measure it.
    ...("retained" in alarm ? [["Pattern retained", `${number(alarm.retained * 100)}%`]] : []),
    ["F statistic", significant(alarm.f_statistic)],
    ["log₁₀ p", significant(alarm.log10_p)],
  ];
}

function showChanges(
  panel,
  { changes, compared, figures, whyLeftOut, downloads },
  beside,
  lead,
  rows,
) {
  if (!changes) return fill(panel.body, lead, facts(rows), whyNotCompared(beside));
  const evidence = new EvidencePane(panel, { ...changes, figures, whyLeftOut }, (row) => [
    ["Change", badge(row.change, row.change)],
    [`Weight${weightUnit(row, changes)}`, `${significant(row.before)} → ${significant(row.after)}`],
  ]);
  const columns = changes.columns.named[0] ? [...CHANGE_COLUMNS, NAMED_COLUMN] : CHANGE_COLUMNS;
  const pairs = new Pairs(panel, changes, CHANGE_WORDS, columns, (row) => evidence.show(row));
  fill(
    panel.body,
    lead,
    notices([...howFarCompared(compared, beside), ...warningsOf(changes.warnings, beside)]),
    facts([...rows, ...(compared ? tallies(changes.counts, beside) : [])]),
    el("div.panes", pairs.panes, pairs.rows.length > 0 && evidence.element),
  );
  if (beside.every(({ status }) => status === "done")) panel.offer(compared ? downloads : []);
  pairs.choose(pairs.rows[0]);
}

function warningsOf([before, after], beside) {
  const both = before.filter((text) => after.includes(text));
  const own = ({ index }, side) =>
    [before, after][side].filter((t) => !both.includes(t)).map((t) => `Segment ${index}: ${t}`);
  return [...both.map((text) => `Both segments: ${text}`), ...beside.flatMap(own)];
}

function tallies(counts, [before, after]) {
  const tally = (kind) => [
    kind[0].toUpperCase() + kind.slice(1),
    badge(kind, number(counts[kind] ?? 0)),
  ];
  return [["Compared", `Segments ${before.index} and ${after.index}`], ...CHANGE_KINDS.map(tally)];
}

function howFarCompared(compared, [, after]) {
  if (!compared) {
    return [
      "These links are named by the alarm. The rest are compared once both sides have a result.",
    ];
  }
  if (after.status !== "open") return [];
  return [
    `Provisional: segment ${after.index} is still open, and is read to ${moment(after.current_s)}.`,
  ];
}

function showDetector(panel, { close_up, channels }) {
  const closeUp = panel.plot("The statistic round the alarm");
  const row = el("div.panes.detector", pane("The detector's statistic", null, closeUp.element));
  panel.body.append(row);
  if (channels) {
    const { changed, total, names, figure } = channels;
    const grid = panel.plot("Channels whose inputs changed", {}, { displayModeBar: false });
    const tally = el("span.hint", `${number(changed)} of ${number(total)} channels`);
    const more = changed > names.length ? ` and ${number(changed - names.length)} more` : "";
    const some = changed > 0 && changed < total;
    const listed = some && el("p.caption", `Channels ${names.join(", ")}${more}`);
    grid.element.classList.add("grid");
    row.append(pane("Inputs changed", tally, grid.element, listed));
    grid.draw(figure);
  }
  closeUp.draw(close_up);
}

function whyNotCompared(beside) {
  const blocked = (status) => beside.find((segment) => segment.status === status);
  const cannot = (segment, why) =>
    placeholder("empty", "Links cannot be compared", `Segment ${segment.index} ${why}.`);
  if (blocked("no_spikes")) return cannot(blocked("no_spikes"), "has no spikes");
  if (blocked("failed")) return cannot(blocked("failed"), "could not be reconstructed");
  const when = "They are compared once the segments on both sides have a result.";
  return placeholder("empty", "Changed links will appear here", when);
}
