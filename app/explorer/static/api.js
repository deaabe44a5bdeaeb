// The public API. Paths are relative to this module, so the page also works behind a proxy that adds a prefix.

import { askForKey, storedKey } from "./panels/key.js";

const UNREACHABLE = "The server cannot be reached. Check that it is running, and try again.";
const MAX_RETRIES = 3; // For a server that is starting, or building an index.

class ApiError extends Error {
  /** `table` is the start of an uploaded file whose columns are in doubt. */
  constructor(message, status, table) {
    super(message);
    this.status = status;
    this.table = table;
  }
}

export const listDatasets = async () => (await call("GET", "datasets")).datasets;

export const listTravelModes = async () => (await call("GET", "travel-modes")).modes.map(({ name }) => name);

export const runQuery = (name, query, body, signal) =>
  call("POST", `datasets/${name}/${query}`, { ...json(body), signal });

/** The answer as a Blob of that media type. */
export const downloadAnswer = (name, query, body, accept, signal) =>
  call("POST", `datasets/${name}/${query}`, { ...json(body), accept, signal });

export const movePoint = (name, id, point) =>
  call("PATCH", `datasets/${name}/points`, json({ upsert: { points: [point], ids: [id] } }));

export const upload = (name, file, options, signal, onProgress) =>
  call("PUT", `datasets/${name}/file?${new URLSearchParams(options)}`, { body: file, signal, onProgress });

/** Up to `limit` points, spread over the box or the dataset. Fewer, if the server's own limit is lower. */
export async function samplePoints(name, limit, box, signal) {
  const parameters = new URLSearchParams({ limit, sample: true, ...(box && { bbox: [...box.min, ...box.max] }) });
  try {
    return await call("GET", `datasets/${name}/points?${parameters}`, { signal });
  } catch (error) {
    if (![413, 422].includes(error.status) || limit < 4) throw error;
    return samplePoints(name, Math.floor(limit / 4), box, signal);
  }
}

export function curl(name, query, body) {
  const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;
  return [
    `curl ${quoted(address(`datasets/${name}/${query}`))}`,
    ...(storedKey() ? ['-H "Authorization: Bearer $NEARFAR_API_KEY"'] : []),
    "-H 'Content-Type: application/json'",
    `-d ${quoted(JSON.stringify(body))}`,
  ].join(" \\\n  ");
}

const json = (body) => ({ body: JSON.stringify(body), type: "application/json" });
const address = (path) => new URL(`../v1/${path}`, import.meta.url).href;

async function call(method, path, options = {}) {
  let retries = 0;
  for (;;) {
    const key = storedKey();
    const request = await send(method, path, key, options);
    const { status, response } = request;
    if (status < 300 && response) return response;
    const wait = status === 503 && method !== "PUT" && Number(request.getResponseHeader("Retry-After"));
    if (wait && ++retries <= MAX_RETRIES) {
      await new Promise((resolve) => setTimeout(resolve, 1000 * wait));
      continue;
    }
    if (status === 401 || (status === 403 && key)) {
      if (key !== storedKey() || (await askForKey(status, key))) continue;
      if (status === 401) throw new ApiError("This server needs a key. Reload the page to enter one.", status);
    }
    const problem = response instanceof Blob ? await new Response(response).json().catch(() => null) : response;
    const message = problem?.detail ?? `The server answered with status ${status} and no explanation.`;
    throw new ApiError(message, status, problem?.table);
  }
}

/** Not `fetch`, which cannot report an upload's progress. */
function send(method, path, key, { body, type, accept, signal, onProgress }) {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const request = new XMLHttpRequest();
    request.open(method, address(path));
    request.responseType = accept ? "blob" : "json";
    if (accept) request.setRequestHeader("Accept", accept);
    if (key) request.setRequestHeader("Authorization", `Bearer ${key}`);
    if (type) request.setRequestHeader("Content-Type", type);
    if (onProgress) request.upload.onprogress = (event) => onProgress(event.loaded / event.total);
    request.onload = () => resolve(request);
    request.onerror = () => reject(new ApiError(UNREACHABLE));
    request.onabort = () => reject(signal?.reason ?? new ApiError(UNREACHABLE));
    signal?.addEventListener("abort", () => request.abort());
    request.send(body);
  });
}
