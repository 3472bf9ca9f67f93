// The page that asks for a token.

import { token } from "./api.js";
import { el } from "./plots/dom.js";

/** `onToken()` is called once one has been entered. `refused` says that the last was wrong. */
export function signInPage(refused, onToken) {
  const field = el("input", {
    id: "token",
    type: "password",
    required: "",
    autocomplete: "current-password",
    pattern: "[ -~]+",
    title: "A token has only ASCII characters.",
  });
  const onsubmit = (event) => {
    event.preventDefault();
    token.set(field.value.trim());
    onToken();
  };
  const element = el(
    "form.card.sign-in",
    { onsubmit },
    el("h1", "Sign in"),
    el("p", "This service needs a token. The read-only one is enough to watch and to download."),
    refused && el("p.notice.bad", { role: "alert" }, "That token was not accepted."),
    el("label", { for: "token" }, "Token"),
    field,
    el("button.button", "Sign in"),
  );
  return { title: "Sign in", element, start: () => field.focus(), dispose() {} };
}
