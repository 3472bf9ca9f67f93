// The card beside the timeline: the spike raster and the channels' health.

import { badge, el, fill, heading, placeholder } from "./dom.js";
import { interval, moment, number } from "./format.js";
import { Plot } from "./plot.js";

const MOST_FAULTS_LISTED = 50;

export class Signals {
  #raster = new Plot("Spike raster", {}, { displayModeBar: false });
  #rasterSpan = el("span.hint");
  #grid = new Plot("Health of each channel", {}, { displayModeBar: false });
  #tally = el("span.hint");
  #faults = el("ul.faults");
  #healthShown = null;

  constructor() {
    this.element = el(
      "section.card.signals",
      el("div.raster", heading("h2", "Spikes", this.#rasterSpan), this.#raster.element),
      el(
        "div.health",
        heading("h2", "Channel health", this.#tally),
        this.#grid.element,
        this.#faults,
      ),
    );
  }

  show({ raster, health, spec }) {
    fill(this.#rasterSpan, !raster.error && interval(raster.start_s, raster.end_s));
    if (raster.figure) this.#raster.draw(raster.figure);
    else this.#raster.replaceWith(noRaster(raster));
    this.#showHealth(health, spec.channels);
  }

  dispose() {
    this.#raster.dispose();
    this.#grid.dispose();
  }

  #showHealth({ figure, faults }, channels) {
    const key = JSON.stringify(faults);
    if (key === this.#healthShown) return;
    this.#healthShown = key;
    this.element.querySelector(".health").hidden = !figure;
    if (!figure) return;
    const usable = channels - faults.filter((fault) => fault.condition !== "ok").length;
    // Silence is not proof of health: a detector that cannot run checks nothing.
    const tally = `${number(usable)} of ${number(channels)} usable`;
    fill(this.#tally, faults.length ? tally : "No faults reported");
    fill(this.#faults, faultItems(faults));
    this.#grid.draw(figure);
  }
}

function noRaster({ error }) {
  return error
    ? placeholder("error", "The spikes cannot be read", error)
    : placeholder("empty", "No spikes in this time");
}

function faultItems(faults) {
  const item = ({ name, condition, since_s }) => {
    const [tone, word] = condition === "ok" ? ["wait", "usable again"] : ["bad", condition];
    return el("li", badge(tone, name), ` ${word} since ${moment(since_s)}`);
  };
  const more = faults.length - MOST_FAULTS_LISTED;
  return [
    faults.slice(0, MOST_FAULTS_LISTED).map(item),
    more > 0 && el("li", `and ${number(more)} more`),
  ];
}
