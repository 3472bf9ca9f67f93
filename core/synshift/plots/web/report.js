// The report's entry point: a board whose views are stored in the page itself.

import { Board } from "./board.js";

const stored = (id) => document.getElementById(id).textContent;

/** A view that is kept as gzipped JSON in base64, and unpacked only when it is asked for. */
function unpack(id) {
  const bytes = Uint8Array.from(atob(stored(id)), (character) => character.charCodeAt(0));
  const json = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Response(json).json();
}

async function storedView(id) {
  const view = await unpack(id);
  const whyLeftOut =
    "The report has it for the surest links. The command synshift track follows every link.";
  const figures = async (kind) => {
    if (view[kind].error) throw new Error(view[kind].error);
    return view[kind];
  };
  return { ...view, figures, whyLeftOut };
}

const reportSource = {
  href: (path) => `#/${path}`,
  segment: ({ index }) => storedView(`segment-${index}`),
  alarm: ({ index }) => storedView(`alarm-${index}`),
  mark: ({ index }) => storedView(`mark-${index}`),
};

const reportRoot = document.getElementById("board");
const reportBoard = new Board(reportRoot.dataset.title, reportSource);
const selectFromAddress = () => reportBoard.select(location.hash.slice("#/".length));

reportRoot.replaceChildren(reportBoard.element);
addEventListener("hashchange", selectFromAddress);
selectFromAddress();
reportBoard.show(JSON.parse(stored("overview")));
