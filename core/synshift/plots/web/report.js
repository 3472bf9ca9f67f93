// The report's entry point: a board whose views are stored in the page itself.

import { Board } from "./board.js";

const stored = (id) => document.getElementById(id).textContent;

/** A view that is kept as gzipped JSON in base64, and unpacked only when it is asked for. */
function unpack(id) {
  const bytes = Uint8Array.from(atob(stored(id)), (character) => character.charCodeAt(0));
  const json = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Response(json).json();
}

const reportSource = {
  href: (path) => `#/${path}`,
  alarm: (index) => unpack(`alarm-${index}`),
  async segment(index) {
    const view = await unpack(`segment-${index}`);
    return { ...view, link: async (pre, post) => view.link_figures[`${pre},${post}`] };
  },
};

const reportRoot = document.getElementById("board");
const reportBoard = new Board(reportRoot.dataset.title, reportSource);
const selectFromAddress = () => reportBoard.select(location.hash.slice("#/".length));

reportRoot.replaceChildren(reportBoard.element);
addEventListener("hashchange", selectFromAddress);
selectFromAddress();
reportBoard.show(JSON.parse(stored("overview")));
