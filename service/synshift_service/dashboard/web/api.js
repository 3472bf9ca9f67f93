// Requests to the service. Addresses are relative, so the page also works under a proxy's prefix.
//
// The token lives in this tab's sessionStorage and travels only in the Authorization header. A
// cookie would also go to every other server on the same host, whatever its port, and an address
// ends up in logs.

const TOKEN_KEY = "synshift-token";
// A connection that hangs must show as lost; downloads alone may take as long as they need.
const TIMEOUT_MS = 60_000;
const REVOKE_AFTER_MS = 60_000;

export const token = {
  get: () => sessionStorage.getItem(TOKEN_KEY),
  set: (value) => sessionStorage.setItem(TOKEN_KEY, value),
  forget: () => sessionStorage.removeItem(TOKEN_KEY),
};

/** A refusal by the service, or with status 0, no answer at all. */
class ServiceError extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

async function send(path, options) {
  const headers = { ...options.headers };
  if (token.get()) headers.Authorization = `Bearer ${token.get()}`;
  const response = await fetch(path, { ...options, headers, cache: "no-store" }).catch(() => {
    throw new ServiceError(0, "The service does not answer.");
  });
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({}));
  const message = problem.message ?? `The service answered with status ${response.status}.`;
  throw new ServiceError(response.status, message);
}

export async function get(path, query = {}) {
  const address = `${path}?${new URLSearchParams(query)}`;
  return (await send(address, { signal: AbortSignal.timeout(TIMEOUT_MS) })).json();
}

export async function post(path, body = {}) {
  const headers = { "Content-Type": "application/json" };
  return (await send(path, { method: "POST", headers, body: JSON.stringify(body) })).json();
}

/** Every item of a paged list. */
export async function getAll(path) {
  const pages = [await get(path)];
  while (pages.at(-1).next != null) pages.push(await get(path, { after: pages.at(-1).next }));
  return pages.flatMap((page) => page.items);
}

/** Save a response as a file. A plain link could not carry the token. */
export async function download(path, filename) {
  save(await (await send(path, {})).blob(), filename);
}

export function save(blob, filename) {
  const href = URL.createObjectURL(blob);
  Object.assign(document.createElement("a"), { href, download: filename }).click();
  setTimeout(() => URL.revokeObjectURL(href), REVOKE_AFTER_MS);
}
