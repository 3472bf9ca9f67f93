// The page that lists the streams.

import { get } from "./api.js";
import { badge, el, fill, placeholder, refill } from "./plots/dom.js";
import {
  count,
  detectorLook,
  duration,
  expectedDelay,
  makeup,
  number,
  percent,
} from "./plots/format.js";
import { Poll } from "./poll.js";

const NUMBER_COLUMNS = ["Recorded", "Blind time", "Expected delay", "Alarms"];

export function streamListPage(report) {
  const tally = el("p.makeup");
  const content = el("div", el("section.card.whole", placeholder("loading", "Loading")));
  const element = el(
    "div",
    el("div.masthead", el("div.name", el("h1", "Streams"), tally)),
    content,
  );
  let poll = null;

  async function refresh() {
    const listing = await get("dashboard/streams");
    const open = listing.items.filter((stream) => !stream.closed).length;
    fill(tally, `${count(listing.items.length, "stream")}, ${number(open)} open`);
    refill(content, listing, streamList);
  }

  return {
    title: "Streams",
    element,
    start: () => (poll = new Poll(refresh, report)),
    dispose: () => poll.stop(),
  };
}

function streamList({ items, unreadable }) {
  const damaged = Object.entries(unreadable).map(([id, reason]) =>
    el("p.notice.bad", el("strong", id), ` cannot be read: ${reason}`),
  );
  if (!items.length) return [damaged, el("section.card.whole", noStreams())];
  const head = el(
    "tr",
    ["Stream", "Detector", "Data"].map((title) => el("th.text", { scope: "col" }, title)),
    NUMBER_COLUMNS.map((title) => el("th", { scope: "col" }, title)),
  );
  const table = el("table.streams", el("thead", head), el("tbody", items.map(streamRow)));
  return [damaged, el("section.card.stream-list", table)];
}

function streamRow(stream) {
  const href = `#/streams/${encodeURIComponent(stream.id)}`;
  const { detector, closed, recorded_s } = stream;
  const lacking = (!closed || !detector.ever_armed) && el("p.caption", detector.reason);
  const problem = stream.problem && el("p.notice.bad", stream.problem);
  return el(
    "tr",
    el("td.text", el("a", { href, title: stream.id }, stream.id), problem),
    el("td.text", badge(...detectorLook(detector, closed)), lacking),
    el("td.text", makeup(stream)),
    el("td", duration(recorded_s)),
    el("td", percent(detector.blind_s, recorded_s)),
    el("td", expectedDelay(detector.expected_delay_s)),
    el("td", stream.alarms ? badge("bad", number(stream.alarms)) : detector.ever_armed ? "0" : "–"),
  );
}

function noStreams() {
  const address = new URL("v1/streams/first", document.baseURI).href;
  const command = `synshift simulate --duration 60 --change-at 30 --realtime --to ${address}`;
  const how = "A stream appears here as soon as a rig, a file or the simulator sends one:";
  return placeholder("empty", "No streams yet", how, el("code", command));
}
