// Uploading a file, chosen or dropped on the page.

import { listDatasets, upload } from "../api.js";
import { button, byId, element, showText } from "../dom.js";
import { counted } from "../format.js";
import { showColumnPicker } from "./column_picker.js";
import { fixesFor } from "./upload_fixes.js";

const dialog = byId("upload-dialog");
const form = dialog.querySelector("form");
const fields = form.querySelector("fieldset");
const progress = form.querySelector("progress");
let sending = null;
let agreedToReplace = null;

/** `onUploaded` gets the new dataset's name. */
export function attachUpload(onUploaded) {
  byId("upload-open").onclick = byId("upload-first").onclick = open;
  byId("upload-close").onclick = () => dialog.close();
  dialog.onclose = () => sending?.abort();
  form.elements.file.onchange = useFile;
  form.elements.dataset.oninput = reset;
  form.onsubmit = (event) => {
    event.preventDefault();
    send(onUploaded);
  };

  const carriesFiles = (event) => event.dataTransfer.types.includes("Files");
  document.ondragover = (event) => {
    if (!carriesFiles(event)) return;
    event.preventDefault();
    document.body.classList.add("dropping");
  };
  document.ondragleave = () => document.body.classList.remove("dropping");
  document.ondrop = (event) => {
    if (!carriesFiles(event)) return;
    event.preventDefault();
    document.body.classList.remove("dropping");
    if (sending) return;
    open();
    form.elements.file.files = event.dataTransfer.files;
    useFile();
    form.requestSubmit();
  };
}

function open() {
  form.reset();
  form.querySelector("details").open = false;
  showColumnPicker(null);
  reset();
  if (!dialog.open) dialog.showModal();
}

function reset() {
  agreedToReplace = null;
  fields.hidden = byId("upload-send").hidden = false;
  byId("upload-send").textContent = "Upload";
  byId("upload-status").textContent = "";
  byId("upload-warnings").replaceChildren();
  showText(byId("upload-problem"), "");
}

/** Suggests a name for the file that was just chosen. */
function useFile() {
  showColumnPicker(null);
  const stem = form.elements.file.files[0]?.name.replace(/(\.\w+)?(\.gz)?$/i, "") ?? "";
  const plain = stem.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
  form.elements.dataset.value = plain.replace(/[^a-z0-9_]+/g, "-").replace(/^-|-$/g, "").slice(0, 64) || "points";
  reset();
}

async function send(onUploaded) {
  const { file, dataset: name, ...options } = Object.fromEntries([...new FormData(form)].filter(([, value]) => value));
  const { signal } = (sending = new AbortController());
  fields.disabled = byId("upload-send").disabled = true;
  showText(byId("upload-problem"), "");
  try {
    const existing = (await listDatasets()).find((dataset) => dataset.name === name);
    if (existing && agreedToReplace !== name) return askToReplace(existing);
    showProgress(0);
    showUploaded(await upload(name, file, options, signal, showProgress));
    agreedToReplace = name; // A fix replaces only what was just uploaded.
    onUploaded(name);
  } catch (error) {
    byId("upload-status").textContent = "";
    if (!signal.aborted) showText(byId("upload-problem"), error.message);
    if (error.table) showColumnPicker(error.table, form.elements.columns);
    else if (error.status === 422) form.querySelector("details").open = true;
  } finally {
    sending = null;
    progress.hidden = true;
    fields.disabled = byId("upload-send").disabled = false;
  }
}

function askToReplace({ name, count }) {
  agreedToReplace = name;
  byId("upload-status").textContent = `${name} exists, with ${counted(count, "point")}. Replace it, or rename this.`;
  byId("upload-send").textContent = "Replace";
}

function showProgress(share) {
  progress.hidden = false;
  if (share < 1) progress.value = share;
  else progress.removeAttribute("value");
  byId("upload-status").textContent = share < 1 ? `Uploading: ${Math.floor(100 * share)}%` : "Reading and indexing…";
}

function showUploaded(uploaded) {
  const { name, count, columns, metric, warnings } = uploaded;
  const source = columns.length > 0 ? ` from ${columns.join(", ")}` : "";
  fields.hidden = byId("upload-send").hidden = true;
  byId("upload-status").textContent = `${name} has ${counted(count, "point")}${source}, in ${metric}.`;
  byId("upload-warnings").replaceChildren(...warnings.map((warning) => warningItem(warning, uploaded)));
  byId("upload-close").focus();
}

function warningItem(warning, uploaded) {
  const fixes = fixesFor(warning, uploaded).map(({ label, options }) => button(label, () => sendAgain(options)));
  return element("li", {}, warning, element("div", { className: "fixes" }, ...fixes));
}

function sendAgain(options) {
  for (const [name, value] of Object.entries(options)) form.elements[name].value = value;
  showColumnPicker(null);
  byId("upload-warnings").replaceChildren();
  fields.hidden = byId("upload-send").hidden = false;
  form.requestSubmit();
}
