// The page's state. An edit makes a new question, which goes to the panels, the map, the link and the server.

import { curl } from "./api.js";
import * as catalog from "./catalog.js";
import { byId, debounced, setOptions, showText } from "./dom.js";
import { example } from "./examples.js";
import { counted } from "./format.js";
import { readLink, writeLink } from "./link.js";
import { attachGestures } from "./map/gestures.js";
import { Sketch } from "./map/sketch.js";
import { MapView } from "./map/view.js";
import { AreaPanel } from "./panels/area.js";
import { copyOnClick } from "./panels/copy.js";
import { attachDownload } from "./panels/download.js";
import { FieldsPanel } from "./panels/fields.js";
import { showLegend } from "./panels/legend.js";
import { MembersPanel } from "./panels/members.js";
import { QueryPicker } from "./panels/picker.js";
import { PointCard } from "./panels/point_card.js";
import { clearOutcome, showOutcome } from "./panels/results.js";
import { attachUpload } from "./panels/upload.js";
import { isGeographic, methodsFor, serves } from "./queries.js";
import { QueryRunner } from "./query_runner.js";
import { carriedToDataset, carriedToQuery, edited } from "./question.js";
import { requestBody } from "./request.js";
import { UndoHistory } from "./undo.js";

const DEMO = "airports";
const OUTDATED = "The dataset has changed since it was drawn. Reload the page to see it as it is now.";

let dataset = null;
let points = null;
let question = null;
let outcome = null;
let toFit = null; // The question whose answer the map should frame when it arrives.
let toFollow = null; // The question whose answer it should frame only if that has left the view.
let outdated = false;
let loadCount = 0;
let loading = false; // The address may then hold a new link, which the old question must not overwrite.

const state = () => ({ dataset, question, view: map.camera.view });
const saveLink = () => loading || writeLink(dataset, question, map.camera.view);
const saveLinkSoon = debounced(saveLink, 200);
const followViewSoon = debounced(() => followView().catch(showProblem), 250);
const runner = new QueryRunner(receive);
const steps = new UndoHistory(state, restore);
const map = new MapView({
  onShade: (range) => showLegend(map.scene, range),
  onMove() {
    saveLinkSoon();
    followViewSoon();
  },
});
const sketch = new Sketch(map, editOnMap);
const card = new PointCard(map, editOnMap, () => reopen(state()));
const panels = [
  new QueryPicker((query) => replace(carriedToQuery(question, example(query, points)))),
  new FieldsPanel(edit),
  new MembersPanel(map, card, edit),
  new AreaPanel(sketch, edit),
];

attachGestures(map, sketch, card, editOnMap);
attachUpload(chooseDataset);
attachDownload(() => outcome);
copyOnClick(byId("copy-curl"), () => curl(dataset.name, question.query, requestBody(question)));
copyOnClick(byId("copy-link"), () => {
  saveLink();
  return location.href;
});
byId("dataset").onchange = ({ target }) => chooseDataset(target.value);
byId("example").onclick = () => replace(example(question.query, points));
window.onhashchange = openLink;
openLink();

function openLink() {
  const link = readLink();
  open(link.name, (found) => {
    const shown = exampleOr(link.query);
    setQuestion(found && shown.query === link.query ? link.applyTo(shown, dataset) : shown);
    frame(found && link.view);
    if (link.problem) showText(byId("page-problem"), link.problem);
  });
}

function chooseDataset(name) {
  const [before, asked] = [dataset, question];
  if (asked) steps.record(state());
  open(name, () => {
    const shown = exampleOr(asked?.query ?? "ann-max");
    setQuestion(before && catalog.sameSpace(before, dataset) ? carriedToDataset(asked, shown, dataset) : shown);
    frame();
  });
}

function restore(earlier) {
  if (earlier.dataset !== dataset) return reopen(earlier);
  const otherQuery = earlier.question.query !== question.query;
  setQuestion(earlier.question);
  if (otherQuery) frame(earlier.view);
}

function reopen(earlier) {
  open(earlier.dataset.name, (found) => {
    const fits = found && catalog.sameSpace(earlier.dataset, dataset);
    setQuestion(fits ? earlier.question : exampleOr(earlier.question.query));
    frame(fits && earlier.view);
  });
}

/** Loads the dataset, or another if there is none of that name, and then calls `ask(found)` to set a question. */
async function open(name, ask) {
  const thisLoad = ++loadCount;
  byId("answer").ariaBusy = loading = true;
  try {
    await catalog.refresh();
    const named = catalog.datasetNamed(name);
    const chosen = named ?? catalog.datasetNamed(DEMO) ?? catalog.datasets[0];
    const loaded = chosen && (await catalog.loadPoints(chosen));
    if (thisLoad !== loadCount) return;

    showText(byId("page-problem"), name && !named && `There is no dataset called “${name}”.`);
    setOptions(byId("dataset"), catalog.datasets.map((one) => one.name), chosen?.name);
    byId("welcome").hidden = Boolean(chosen);
    document.querySelector("main").hidden = !chosen;
    byId("dataset-facts").textContent = chosen ? describe(chosen) : "";
    if (!chosen) return;

    [dataset, points, question, outdated] = [chosen, loaded, null, false];
    document.title = `${dataset.name} · nearfar`;
    map.open(points);
    ask(Boolean(named));
  } catch (error) {
    byId("answer").ariaBusy = false;
    showProblem(error);
  } finally {
    if (thisLoad === loadCount) loading = false;
  }
}

function exampleOr(query) {
  return example(serves(query, dataset) ? query : "ann", points);
}

/** Shows that view, or else the question and its answer. */
function frame(view) {
  toFit = view ? null : question;
  if (view) map.move((camera) => (camera.view = view));
}

function replace(next) {
  steps.record(state());
  setQuestion(next);
  frame();
}

/** A change that leaves the view alone. */
function editOnMap(changes) {
  steps.record(state());
  showText(byId("page-problem"), "");
  setQuestion(edited(question, changes));
}

/** A change in a panel. The map then frames the answer if `fit` says so, or if the change took it out of view. */
function edit(changes, { fit = false } = {}) {
  const fitting = fit || toFit === question;
  editOnMap(changes);
  if (fitting) frame();
  else if (!map.missesAnswer) toFollow = question;
}

function setQuestion(next) {
  // The last answer stays up while the same query is asked again, so that a drag does not flicker.
  if (next.query !== question?.query) {
    outcome = null;
    clearOutcome();
    sketch.cancel();
    card.close();
  }
  question = methodsFor(dataset, next).includes(next.method) ? next : { ...next, method: "auto" };
  for (const panel of panels) panel.show(points, question);
  map.show(question, outcome);
  byId("answer").ariaBusy = true;
  byId("copy-curl").disabled = !requestBody(question);
  runner.submit(dataset, question);
  saveLinkSoon();
}

function receive(latest) {
  if (latest.dataset !== dataset || latest.question.query !== question.query) return;
  outcome = latest;
  map.show(question, outcome);
  showOutcome(outcome, map, edit);
  if (outcome.answer) outdated = outcome.answer.version !== dataset.version;
  showNote();
  if (outcome.question === toFit || (outcome.question === toFollow && map.missesAnswer)) {
    toFit = null;
    map.fitAnswer();
  }
  byId("answer").ariaBusy = loading || outcome.question !== question;
}

async function followView() {
  const followed = points;
  if (!(await followed.follow(map.camera.visibleBox)) || followed !== points) return;
  map.showPoints();
  showNote();
}

function describe(one) {
  const space = isGeographic(one) ? "on the globe" : `in ${counted(one.dimensions, "dimension")}`;
  return `${counted(one.count, "point")} ${space}`;
}

function showNote() {
  const hidden = dataset.dimensions > 2 ? `The map shows the first 2 of ${dataset.dimensions} axes.` : "";
  byId("map-note").textContent = outdated ? OUTDATED : `${points.note} ${hidden}`.trim();
}

function showProblem(error) {
  if (!dataset) byId("dataset-facts").textContent = "";
  showText(byId("page-problem"), error.message);
}
