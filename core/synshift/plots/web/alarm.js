// The panel of an alarm: what the detector saw, and which links changed.

import { badge, el, facts, fill, heading, placeholder } from "./dom.js";
import { duration, moment, number, probability, significant } from "./format.js";
import { Pairs } from "./pairs.js";
import { notices, pane, Panel } from "./panel.js";

const ALARM_WORDS = {
  matrix: "What changed",
  table: "Changed links",
  none: [
    "No single link changed significantly",
    "The change may lie in inputs from unrecorded neurons.",
  ],
};
const CHANGE_KINDS = ["gained", "lost", "strengthened", "weakened", "reversed"];
const CHANGE_COLUMNS = [
  { title: "Change", key: "change", cell: (row) => badge(row.change, row.change), left: true },
  { title: "Before", key: "before", cell: (row) => significant(row.before) },
  { title: "After", key: "after", cell: (row) => significant(row.after) },
  { title: "p", key: "p_value", cell: (row) => probability(row.p_value) },
];

/** `neighbours` are the segments before and after the alarm, as far as they exist. */
export function alarmPanel(alarm, source, neighbours) {
  const panel = new Panel(
    `Alarm ${alarm.index}`,
    `the wiring changed at ${moment(alarm.onset_s, 3)}`,
  );
  const show = (view) => {
    const pairs = view.changes && new Pairs(panel, view.changes, ALARM_WORDS, CHANGE_COLUMNS);
    const closeUp = panel.plot("The statistic round the alarm");
    const grid = panel.plot("Channels whose inputs changed", {}, { displayModeBar: false });
    grid.element.classList.add("grid");
    const evidence = pane(
      "The detector",
      null,
      closeUp.element,
      changedChannels(view.channels, grid),
    );
    fill(
      panel.body,
      view.changes && changeNotices(view.changes, alarm.index),
      alarmFacts(alarm, view.changes),
      el("div.panes", pairs?.panes ?? el("div.pane.wide", whyNoChanges(neighbours)), evidence),
    );
    if (pairs) panel.offer(view.downloads);
    pairs?.choose();
    closeUp.draw(view.close_up);
    grid.draw(view.channels.figure);
  };
  panel.load(() => source.alarm(alarm.index), show);
  return panel;
}

function alarmFacts(alarm, changes) {
  const tally = (kind) => [
    kind[0].toUpperCase() + kind.slice(1),
    badge(kind, number(changes.counts[kind] ?? 0)),
  ];
  return facts([
    ["Detected after", duration(alarm.detected_s - alarm.onset_s)],
    ["Pattern retained", `${number(alarm.retained * 100)}%`],
    ["F statistic", significant(alarm.f_statistic)],
    ["log₁₀ p", significant(alarm.log10_p)],
    ...(changes ? CHANGE_KINDS.map(tally) : []),
  ]);
}

function changeNotices({ warnings }, index) {
  const from = (texts, segment) => texts.map((text) => `Segment ${segment}: ${text}`);
  return notices([...from(warnings.before, index), ...from(warnings.after, index + 1)]);
}

function changedChannels({ changed, total, names }, grid) {
  const tally = el("span.hint", `${number(changed)} of ${number(total)} channels`);
  const more = changed > names.length ? ` and ${number(changed - names.length)} more` : "";
  return [
    heading("h3", "Inputs changed", tally),
    grid.element,
    changed > 0 && changed < total && el("p.caption", `Channels ${names.join(", ")}${more}`),
  ];
}

function whyNoChanges(neighbours) {
  const blocked = (status) => neighbours.find((segment) => segment.status === status);
  const cannot = (segment, why) =>
    placeholder("empty", "Links cannot be compared", `Segment ${segment.index} ${why}.`);
  if (blocked("no_spikes")) return cannot(blocked("no_spikes"), "has no spikes");
  if (blocked("failed")) return cannot(blocked("failed"), "could not be reconstructed");
  const when = "They are compared once the segments on both sides are closed and reconstructed.";
  return placeholder("empty", "Changed links will appear here", when);
}
