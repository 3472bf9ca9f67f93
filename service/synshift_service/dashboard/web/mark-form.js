// The form with which an experimenter marks a time, such as when a drug went in.

import { el, fill } from "./plots/dom.js";
import { moment } from "./plots/format.js";

export class MarkForm {
  #label = el("input", {
    type: "text",
    placeholder: "Label, such as TTX in",
    "aria-label": "Label",
  });
  #time = el("input", {
    type: "number",
    min: 0,
    step: "any",
    placeholder: "Time (s), or now",
    "aria-label": "Time in seconds",
  });
  #button = el("button.button", { title: "Close the open segment at this time" }, "Mark");
  #outcome = el("span", { role: "status" });

  /** `onMarked()` is called once the service has stored a mark. */
  constructor(source, onMarked) {
    const onsubmit = async (event) => {
      event.preventDefault();
      // A double click must not make two marks.
      this.#button.disabled = true;
      await this.#submit(source).then(onMarked, (error) =>
        fill(this.#outcome, el("span.refused", error.message)),
      );
      this.#button.disabled = false;
    };
    const fields = [this.#label, this.#time, this.#button, this.#outcome];
    this.element = el("form.mark-form", { onsubmit }, fields);
  }

  async #submit(source) {
    const timeS = this.#time.value === "" ? undefined : this.#time.valueAsNumber;
    const { time_s, segment } = await source.addMark(this.#label.value.trim(), timeS);
    const later = segment === null ? " It shows once the data has passed that time." : "";
    this.element.reset();
    fill(this.#outcome, `Marked at ${moment(time_s)}.${later}`);
  }
}
