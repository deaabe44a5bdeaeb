// The page's state. An edit makes a new question, which goes to the controls, the map, the link and the server.

import { curl, listDatasets } from "./api.js";
import { byId, debounced, setOptions, showText } from "./dom.js";
import { example } from "./examples.js";
import { counted } from "./format.js";
import { readLink, writeLink } from "./link.js";
import { attachGestures } from "./map/gestures.js";
import { MapView } from "./map/view.js";
import { Controls } from "./panels/controls.js";
import { copyOnClick } from "./panels/copy.js";
import { showLegend } from "./panels/legend.js";
import { showOutcome } from "./panels/results.js";
import { attachUpload } from "./panels/upload.js";
import { Points } from "./points.js";
import { QUERIES, isGeographic, methodsFor, requestBody, takes } from "./queries.js";
import { QueryRunner } from "./query_runner.js";

const OUTDATED = "The dataset has changed since it was drawn. Reload the page to see it as it is now.";

let dataset = null;
let points = null;
let question = null;
let toFit = null; // The question whose answer the map should frame when it arrives.
let ownGroup = false; // A group that the user made carries over to the other group queries.
let outdated = false;
let loadCount = 0;

const saveLink = () => writeLink(dataset, question, map.camera.view);
const saveLinkSoon = debounced(saveLink, 200);
const followViewSoon = debounced(() => followView().catch(showProblem), 250);
const runner = new QueryRunner(receive);
const controls = new Controls({ edit, chooseQuery });
const map = new MapView({
  onShade: (range) => showLegend(dataset, question, range),
  onMove() {
    saveLinkSoon();
    followViewSoon();
  },
});

attachGestures(map, edit);
attachUpload((name) => open(name).catch(showProblem));
copyOnClick(byId("copy-curl"), () => curl(dataset.name, question.query, requestBody(question)));
copyOnClick(byId("copy-link"), () => {
  saveLink();
  return location.href;
});
byId("dataset").onchange = ({ target }) => open(target.value).catch(showProblem);
byId("example").onclick = () => showExample(question.query);
window.onhashchange = openLink;
openLink();

function openLink() {
  const link = readLink();
  open(link.name, link).catch(showProblem);
}

async function open(name, link = null) {
  const thisLoad = ++loadCount;
  const datasets = await listDatasets();
  const named = datasets.find((one) => one.name === name);
  const chosen = named ?? datasets[0];
  const loaded = chosen && (await Points.load(chosen));
  if (thisLoad !== loadCount) return;

  showText(byId("page-problem"), name && !named && `There is no dataset called “${name}”.`);
  setOptions(byId("dataset"), datasets.map((one) => one.name), chosen?.name);
  byId("welcome").hidden = Boolean(chosen);
  document.querySelector("main").hidden = !chosen;
  byId("dataset-facts").textContent = chosen ? describe(chosen) : "";
  if (!chosen) return;

  [dataset, points, question, outdated] = [chosen, loaded, null, false];
  document.title = `${dataset.name} · nearfar`;
  map.open(dataset, points.shown);

  const restored = named && link ? link.parts(dataset) : {};
  showExample(link?.query ?? map.question?.query ?? "ann", restored);
  if (named && link?.view) {
    toFit = null;
    map.move((camera) => (camera.view = link.view));
  }
}

function chooseQuery(query) {
  if (!ownGroup || QUERIES[query].takes !== "group") return showExample(query, { metric: question.metric });
  const allowed = (weight) => (query === "group-knn" || weight > 0 ? weight : 1);
  const members = question.members.map((one) => ({ ...one, weight: allowed(one.weight) }));
  setQuestion({ ...question, query, members });
  toFit = question;
}

function showExample(query, changes = {}) {
  setQuestion({ ...example(query, dataset, points.sample), ...changes });
  ownGroup = takes(question) === "group" && "members" in changes;
  toFit = question;
}

function edit(changes) {
  if ("members" in changes) ownGroup = takes(question) === "group";
  showText(byId("page-problem"), "");
  setQuestion({ ...question, ...changes });
}

function setQuestion(next) {
  // The last answer stays up while the same query is asked again, so that a drag does not flicker.
  const results = next.query === question?.query ? map.results : [];
  if (results.length === 0) byId("results").replaceChildren();
  question = methodsFor(dataset, next).includes(next.method) ? next : { ...next, method: "auto" };
  controls.show(dataset, question);
  map.show(question, results);
  byId("answer").ariaBusy = true;
  byId("copy-curl").disabled = !requestBody(question);
  runner.submit(dataset, question);
  saveLinkSoon();
}

function receive(outcome) {
  if (outcome.dataset !== dataset || outcome.question.query !== question.query) return;
  map.show(question, outcome.answer?.results ?? []);
  showOutcome(outcome, map);
  if (outcome.answer) outdated = outcome.answer.version !== dataset.version;
  showNote();
  if (outcome.question === toFit) map.fitAnswer();
  byId("answer").ariaBusy = outcome.question !== question;
}

async function followView() {
  const followed = points;
  if (!(await followed.follow(map.camera.visibleBox)) || followed !== points) return;
  map.showPoints(points.shown);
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
