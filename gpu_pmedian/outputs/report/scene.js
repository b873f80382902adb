// Unpacks the arrays of payload.py, and holds the state of the map. report.py joins the parts into one script.
"use strict";

const byId = (id) => document.getElementById(id);
const scene = JSON.parse(byId("scene").textContent);
const canvas = document.querySelector("#map canvas");

function unpack(text, Type) {
  const letters = atob(text);
  const bytes = new Uint8Array(letters.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = letters.charCodeAt(i);
  return new Type(bytes.buffer);
}

const unpackLines = (lines) => ({ xy: unpack(lines.xy, Float32Array), starts: unpack(lines.starts, Uint32Array) });
const roads = scene.roads.map(unpackLines);
const rings = { ...unpackLines(scene.catchments), site: unpack(scene.catchments.site, Uint32Array) };
const sites = {
  xy: unpack(scene.sites.xy, Float32Array),
  existing: unpack(scene.sites.existing, Uint8Array),
  tint: unpack(scene.sites.tint, Uint8Array),
  number: unpack(scene.sites.number, Uint32Array),
};
const siteRows = Array.from(sites.number, (number) => byId("sites").tBodies[0].rows[number - 1]);
// The places that other plans use. Each plan lists some of them, and `site` is the report's own site there, or -1.
const others = {
  xy: unpack(scene.others.xy, Float32Array),
  existing: unpack(scene.others.existing, Uint8Array),
  site: unpack(scene.others.site, Int32Array),
  plans: scene.others.plans.map((own) => own && unpack(own, Uint32Array)),
};
const outlines = scene.outlines.map((own) => ({ ...own, ...unpackLines(own) }));
const districts = {
  xy: unpack(scene.districts.xy, Float32Array),
  names: scene.districts.rows.map((row) => byId("districts").tBodies[0].rows[row].cells[0].textContent),
};
const closedSites = unpack(scene.closed, Float32Array);
const leeway = {
  xy: unpack(scene.leeway.xy, Float32Array),
  site: unpack(scene.leeway.site, Uint32Array),
  price: unpack(scene.leeway.price, Float32Array),
};
const alternatives = scene.alternatives.map(({ takes, drops }) => ({ takes: unpack(takes, Float32Array), drops }));
const people = {
  xy: unpack(scene.people.xy, Float32Array),
  weight: unpack(scene.people.weight, Float32Array),
  cost: unpack(scene.people.cost, Float32Array),
  today: unpack(scene.people.today, Float32Array),
  site: unpack(scene.people.site, Int32Array),
};
for (const own of Object.values(scene.colourings)) own.classes = unpack(own.classes, Uint8Array);

// The view is the scene's point at the middle of the canvas, and the pixels in one unit of the scene.
let view = { x: 0, y: 0, scale: 1 };
let pen = canvas.getContext("2d");
let width = 0;
let height = 0;
let colouring = "site";
let chosen = -1; // a site
let alternative = null;
let plan = null; // one of `others.plans`, while it stands in for the report's own

const screenX = (x) => (x - view.x) * view.scale + width / 2;
const screenY = (y) => (y - view.y) * view.scale + height / 2;
const onScreen = (x, y) => x > -30 && y > -30 && x < width + 30 && y < height + 30;
const wholeScale = () => Math.min(width / scene.extent[0], height / scene.extent[1]);
const isShown = (layer) => document.querySelector(`input[name=${layer}]`)?.checked;
const onMap = (xy, i) => [screenX(xy[2 * i]), screenY(xy[2 * i + 1])];

const rough = (value) =>
  value.toLocaleString("en", Math.abs(value) < 10 ? { maximumSignificantDigits: 2 } : { maximumFractionDigits: 0 });

function tripText(value) {
  if (!Number.isFinite(value)) return "no site";
  const [size, unit] = scene.unit === "m" && Math.abs(value) >= 1000 ? [value / 1000, "km"] : [value, scene.unit];
  return `${unit !== "m" && size >= 1 && size < 100 ? size.toFixed(1) : rough(size)} ${unit}`.trim();
}
