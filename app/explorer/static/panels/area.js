// The box or polygon that a question is confined to: drawn, typed, or read from a GeoJSON file.

import { byId, setValue, showText } from "../dom.js";
import { axisNames, coordinates, counted, parsePoint, pointAdvice } from "../format.js";
import { parsePolygon, ringsOf } from "../polygons.js";
import { takes, takesMembers } from "../queries.js";
import { boxField, effective } from "../question.js";

const CORNERS = ["min", "max"];

export class AreaPanel {
  #dataset;
  #question;

  constructor(sketch, edit) {
    byId("draw-box").onclick = () => sketch.start("box");
    byId("draw-polygon").onclick = () => sketch.start("polygon");
    byId("area-clear").onclick = () => edit({ within: null, polygon: null });
    byId("load-polygon").onclick = () => byId("polygon-file").click();
    byId("polygon-file").onchange = async ({ target }) => {
      const [file] = target.files;
      const polygon = parsePolygon(await file.text().catch(() => ""));
      target.value = "";
      if (polygon) edit({ polygon }, { fit: true });
      else showText(byId("area-problem"), `${file.name} has no GeoJSON Polygon or MultiPolygon that can be read.`);
    };
    for (const corner of CORNERS) {
      const field = byId(`box-${corner}`);
      field.onchange = () => {
        const point = parsePoint(field.value, this.#dataset.dimensions);
        field.setCustomValidity(point ? "" : pointAdvice(this.#dataset));
        const name = boxField(this.#question);
        if (field.reportValidity()) edit({ [name]: { ...this.#question[name], [corner]: point } }, { fit: true });
      };
    }
  }

  show({ dataset }, asked) {
    const question = effective(asked);
    [this.#dataset, this.#question] = [dataset, question];
    const { polygon } = question;
    const box = question[boxField(question)];
    const isExtent = takes(question) === "extent";
    const home = byId(takesMembers(question) ? "other-area" : "main-area");
    if (byId("area").parentElement !== home) home.append(byId("area"));

    const corners = polygon && ringsOf(polygon).reduce((sum, ring) => sum + ring.length - 1, 0);
    const nothing = isExtent ? "none yet" : "the whole dataset";
    const withoutBox = polygon ? `polygon of ${counted(corners, "corner")}` : nothing;
    byId("area-facts").textContent = box ? axisNames(dataset) : withoutBox;
    byId("box").hidden = !box;
    for (const corner of box ? CORNERS : []) setValue(byId(`box-${corner}`), coordinates(box[corner]));
    byId("draw-polygon").hidden = byId("load-polygon").hidden = isExtent || dataset.dimensions !== 2;
    byId("area-clear").hidden = isExtent || !(box || polygon);
    showText(byId("area-problem"), "");
  }
}
