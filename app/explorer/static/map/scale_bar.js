// The scale bar. On the globe it is true at the middle of the view.

import { byId } from "../dom.js";
import { RADIANS, measure } from "../geometry.js";
import { plain } from "./graticule.js";

const MAX_PIXELS = 110;
const METRES_PER_DEGREE = measure("haversine", [0, 0], [1, 0]);

export function showScale(camera) {
  const [, latitude] = camera.toPoint([camera.width / 2, camera.height / 2]);
  const stretch = camera.geographic ? METRES_PER_DEGREE * Math.max(1e-3, Math.cos(latitude * RADIANS)) : 1;
  const most = (MAX_PIXELS * stretch) / camera.scale;
  const power = 10 ** Math.floor(Math.log10(most));
  const length = [5, 2, 1].map((digit) => digit * power).find((choice) => choice <= most) ?? power;
  const [divisor, unit] = !camera.geographic ? [1, ""] : length < 1000 ? [1, " m"] : [1000, " km"];
  byId("scale").textContent = plain(length / divisor) + unit;
  byId("scale").style.width = `${(MAX_PIXELS * length) / most}px`;
}
