// What the layers share: colours, and a canvas that is ready to draw on.

const COLOURS = "surface paper ink quiet point member repeller result shade contour water coast border".split(" ");

export function readTheme() {
  const style = getComputedStyle(document.body);
  const colours = COLOURS.map((name) => [name, style.getPropertyValue(`--${name}`).trim()]);
  return { ...Object.fromEntries(colours), font: style.fontFamily };
}

export const channels = (hex) => [1, 3, 5].map((start) => parseInt(hex.slice(start, start + 2), 16));
export const faded = (hex, opacity) => `rgb(${channels(hex).join(" ")} / ${opacity})`;
export const pixelRatio = () => Math.min(devicePixelRatio, 2);

/** A blank context that measures in CSS pixels. */
export function clearCanvas(canvas, { width, height }) {
  const size = [width, height].map((length) => Math.max(1, Math.round(length * pixelRatio())));
  if (canvas.width !== size[0] || canvas.height !== size[1]) [canvas.width, canvas.height] = size;
  const context = canvas.getContext("2d");
  context.reset();
  context.scale(pixelRatio(), pixelRatio());
  context.lineJoin = context.lineCap = "round";
  return context;
}

export const rectangle = ([left, top, right, bottom]) => [left, top, right - left, bottom - top];

export function clipToWorld(context, camera) {
  context.beginPath();
  context.rect(...rectangle(camera.frame));
  context.clip();
  context.beginPath();
}

export function stroke(context, path, colour, width = 1) {
  context.strokeStyle = colour;
  context.lineWidth = width;
  context.stroke(path);
}

export function fill(context, path, colour) {
  context.fillStyle = colour;
  context.fill(path, "evenodd");
}

export function dashed(context, path, colour, width = 1.5) {
  context.setLineDash([5, 5]);
  stroke(context, path, colour, width);
  context.setLineDash([]);
}

/** A pen is {context, camera, theme}. */
export function drawDisc({ context, theme }, [x, y], radius, colour) {
  const disc = new Path2D();
  disc.arc(x, y, radius, 0, 2 * Math.PI);
  stroke(context, disc, theme.surface, Math.min(3, radius / 2));
  fill(context, disc, colour);
}
