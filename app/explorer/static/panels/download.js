// Saving the answer as a file, which the server writes.

import { downloadAnswer } from "../api.js";
import { byId, checkbox, checkedValues, element, showText } from "../dom.js";
import { counted, integer } from "../format.js";
import { isGeographic, takes } from "../queries.js";
import { requestBody } from "../request.js";

const MEDIA_TYPES = { csv: "text/csv", geojson: "application/geo+json" };
const MAX_LIMIT = 10_000; // The server's default limit on a list of results. A join has none.

/** `currentOutcome()` gives the outcome that the page shows. */
export function attachDownload(currentOutcome) {
  const dialog = byId("download-dialog");
  let request = null;

  byId("download").onclick = () => {
    const { dataset, question, answer, related } = currentOutcome();
    const body = requestBody(question);
    const total = answer.total ?? answer.results.length;
    if (total > answer.results.length) body.limit = question.query === "join" ? total : Math.min(total, MAX_LIMIT);
    const part = body.limit < total ? `The first ${integer(body.limit)} of ` : "";
    byId("download-count").textContent = `${part}${counted(total, "result")}.`;

    const sources = takes(question) === "extent" ? [] : [dataset, related.to?.dataset ?? dataset];
    const names = new Set(sources.flatMap(({ properties }) => properties.map(({ name }) => name)));
    byId("download-properties").replaceChildren(...[...names].map((name) => checkbox(name, true)));
    byId("download-properties").parentElement.hidden = names.size === 0;
    byId("download-geojson").hidden = !isGeographic(dataset);
    showText(byId("download-problem"), "");
    for (const format of Object.keys(MEDIA_TYPES)) {
      byId(`download-${format}`).onclick = () => {
        const chosen = checkedValues(byId("download-properties"));
        const narrowed = chosen.length < names.size ? { ...body, properties: chosen } : body;
        save(dataset.name, question.query, narrowed, format);
      };
    }
    dialog.showModal();
  };
  dialog.onclose = () => request?.abort();

  async function save(name, query, body, format) {
    request?.abort();
    const { signal } = (request = new AbortController());
    dialog.querySelector("progress").hidden = false;
    try {
      const href = URL.createObjectURL(await downloadAnswer(name, query, body, MEDIA_TYPES[format], signal));
      element("a", { href, download: `${name}-${query}.${format}` }).click();
      setTimeout(() => URL.revokeObjectURL(href), 60_000);
      dialog.close();
    } catch (error) {
      if (!signal.aborted) showText(byId("download-problem"), error.message);
    } finally {
      dialog.querySelector("progress").hidden = true;
    }
  }
}
