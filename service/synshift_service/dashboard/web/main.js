// The dashboard's entry point: shows the page that the address names, and how the service answers.

import { token } from "./api.js";
import { badge, fill, refill } from "./plots/dom.js";
import { signInPage } from "./sign-in.js";
import { streamListPage } from "./stream-list.js";
import { StreamPage } from "./stream.js";

const main = document.querySelector("main");
const connection = document.getElementById("connection");
const trouble = document.getElementById("trouble");
const signOut = document.getElementById("sign-out");

// A page has a `title`, an `element`, `start()` and `dispose()`; a stream's also `id` and `select`.
let page = null;

function open(next) {
  page?.dispose();
  page = next;
  document.title = `${page.title} · synshift`;
  signOut.hidden = !token.get();
  showConnection(null, "");
  fill(main, page.element);
  page.start();
}

function showConnection(look, message) {
  refill(connection, look, () => look && badge(...look));
  refill(trouble, message, () => message || null);
}

/** Hears the outcome of each of the page's refreshes. */
function report(error) {
  if (!error) return showConnection(["good", "Connected"], "");
  if (error.status === 401) return askForToken(token.get() !== null);
  const label = error.status === 0 ? "Reconnecting" : "Retrying";
  showConnection(["wait", label], `${error.message} What is shown may be out of date.`);
}

function askForToken(refused) {
  token.forget();
  open(signInPage(refused, route));
}

function decode(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

function route() {
  const [, encoded, path] = location.hash.match(/^#\/streams\/([^/]+)\/?(.*)$/) ?? [];
  if (encoded === undefined) return open(streamListPage(report));
  const id = decode(encoded);
  if (page?.id !== id) open(new StreamPage(id, report));
  page.select(path);
}

signOut.addEventListener("click", () => askForToken(false));
addEventListener("hashchange", route);
route();
