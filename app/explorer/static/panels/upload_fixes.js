// The remedies that an upload's warnings name, as options to send the file again with.

/** Each is {label, options}. `uploaded` is the upload's answer. */
export function fixesFor(warning, uploaded) {
  const advises = (setting) => warning.includes(`set ${setting}`);
  const fixes = [];
  if (advises("metric=haversine") && uploaded.metric !== "haversine") {
    const converting = [{ label: "Convert to degrees", options: { metric: "haversine" } }];
    fixes.push(...(warning.includes("converts") ? converting : readingsAsDegrees(uploaded)));
  }
  if (advises("metric=l2")) {
    fixes.push({ label: uploaded.metric === "haversine" ? "Read as flat" : "Keep flat", options: { metric: "l2" } });
  }
  const crs = warning.match(/set crs=(\w+:\d+)/)?.[1];
  if (crs) fixes.push({ label: crs === "EPSG:4326" ? "Read as degrees" : "Convert to WGS 84", options: { crs } });
  return fixes;
}

/** One for each order of the first two axes in which the second can be a latitude. */
function readingsAsDegrees({ columns, bounds }) {
  const canBeLatitude = (axis) => Math.max(-bounds.min[axis], bounds.max[axis]) <= 90;
  const [first, second] = columns;
  if (second === undefined || columns.some((name) => name.includes(","))) {
    return canBeLatitude(1) ? [{ label: "Read as longitude, latitude", options: { metric: "haversine" } }] : [];
  }
  const reading = (label, order) => ({ label, options: { metric: "haversine", columns: String(order) } });
  return [
    ...(canBeLatitude(1) ? [reading("Read as longitude, latitude", [first, second])] : []),
    ...(canBeLatitude(0) ? [reading("Read as latitude, longitude", [second, first])] : []),
  ];
}
