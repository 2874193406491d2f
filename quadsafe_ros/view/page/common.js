// The flight's data, and what the replay and the charts share.
// Text from the data reaches the page through textContent and fillText only, never as markup.

const byId = (id) => document.getElementById(id);

/** Arrays arrive as {f32: base64 of little-endian floats}. */
const DATA = JSON.parse(byId("data").textContent, (key, value) => {
  if (typeof value?.f32 !== "string") return value;
  const text = atob(value.f32);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return new Float32Array(bytes.buffer);
});

const PALETTE = ["#2f7de1", "#f0801a", "#12a594", "#9061e8", "#e0569b", "#8a9a16", "#22a7d0", "#a9703f"];
const FONT = "11px system-ui, sans-serif";

/** A colour is an index into the palette, or the name of a colour of the style sheet. */
function colour(which) {
  if (typeof which === "number") return PALETTE[which % PALETTE.length];
  return getComputedStyle(document.documentElement).getPropertyValue(`--${which}`);
}

function add(parent, tag, className = "", text = "") {
  const child = parent.appendChild(document.createElement(tag));
  child.className = className;
  child.textContent = text;
  return child;
}

const clamp = (x, low, high) => Math.min(high, Math.max(low, x));

/** The last index whose time is not after t; 0 if there is none. */
function indexAt(times, t) {
  let low = 0;
  let high = times.length - 1;
  while (low < high) {
    const middle = (low + high + 1) >> 1;
    if (times[middle] <= t) low = middle;
    else high = middle - 1;
  }
  return low;
}

function formatNumber(x) {
  if (!Number.isFinite(x)) return "–";
  const size = Math.abs(x);
  if (size >= 1e5 || (size < 1e-3 && size > 1e-9)) return x.toExponential(1).replace("e+", "e");
  if (size <= 1e-9) return "0";
  return size >= 100 ? x.toFixed(0) : x.toPrecision(3);
}

/** The smallest of 1, 2, 5, 10, 20, ... that is at least x. */
function roundStep(x) {
  const power = 10 ** Math.floor(Math.log10(x));
  return power * [1, 2, 5, 10].find((k) => k * power >= x * 0.999);
}

/** Clear a canvas, match it to its size on screen, and return a context in CSS pixels. */
function freshContext(canvas) {
  const ratio = window.devicePixelRatio || 1;
  const [width, height] = [canvas.clientWidth, canvas.clientHeight].map((size) => Math.round(size * ratio));
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  const context = canvas.getContext("2d");
  context.restore();
  context.save();
  context.clearRect(0, 0, width, height);
  context.scale(ratio, ratio);
  context.font = FONT;
  context.lineJoin = "round";
  return context;
}

/** Begin a path through [x, y] points. A missing or non-finite point leaves a gap. */
function trace(context, points) {
  context.beginPath();
  let drawing = false;
  for (const point of points) {
    const valid = point !== null && Number.isFinite(point[0] + point[1]);
    if (valid && drawing) context.lineTo(point[0], point[1]);
    else if (valid) context.moveTo(point[0], point[1]);
    drawing = valid;
  }
}
