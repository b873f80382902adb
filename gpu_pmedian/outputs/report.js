// Draws the report's map from the arrays that report.py packs, and makes the map and the table answer the pointer.
"use strict";

const byId = (id) => document.getElementById(id);
const scene = JSON.parse(byId("scene").textContent);
const canvas = document.querySelector("#map canvas");
const pen = canvas.getContext("2d");
const siteRows = [...byId("sites").tBodies[0].rows];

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
};
const people = {
  xy: unpack(scene.people.xy, Float32Array),
  weight: unpack(scene.people.weight, Float32Array),
  cost: unpack(scene.people.cost, Float32Array),
  site: unpack(scene.people.site, Int32Array),
  leftOut: unpack(scene.people.leftOut, Uint8Array),
};

// The view is the scene's point at the middle of the canvas, and the pixels in one unit of the scene.
let view = { x: 0, y: 0, scale: 1 };
let width = 0;
let height = 0;
let chosen = -1;
const screenX = (x) => (x - view.x) * view.scale + width / 2;
const screenY = (y) => (y - view.y) * view.scale + height / 2;
const onScreen = (x, y) => x > -30 && y > -30 && x < width + 30 && y < height + 30;
const wholeScale = () => Math.min(width / scene.extent[0], height / scene.extent[1]);
const isShown = (layer) => document.querySelector(`input[name=${layer}]`)?.checked;

// ---- Drawing

function bounds({ xy, starts }, line, box = [Infinity, Infinity, -Infinity, -Infinity]) {
  for (let i = starts[line]; i < starts[line + 1]; i++) {
    box[0] = Math.min(box[0], xy[2 * i]);
    box[1] = Math.min(box[1], xy[2 * i + 1]);
    box[2] = Math.max(box[2], xy[2 * i]);
    box[3] = Math.max(box[3], xy[2 * i + 1]);
  }
  return box;
}

function trace(lines, line) {
  const [left, top, right, bottom] = bounds(lines, line);
  if (screenX(right) < 0 || screenY(bottom) < 0 || screenX(left) > width || screenY(top) > height) return;
  const { xy, starts } = lines;
  pen.moveTo(screenX(xy[2 * starts[line]]), screenY(xy[2 * starts[line] + 1]));
  for (let i = starts[line] + 1; i < starts[line + 1]; i++) pen.lineTo(screenX(xy[2 * i]), screenY(xy[2 * i + 1]));
}

function stroke(colour, lineWidth) {
  pen.strokeStyle = colour;
  pen.lineWidth = lineWidth;
  pen.stroke();
}

function drawCatchments() {
  pen.beginPath();
  rings.site.forEach((site, ring) => {
    trace(rings, ring);
    if (rings.site[ring + 1] === site) return;
    pen.fillStyle = scene.colours.tints[sites.tint[site]];
    pen.fill("evenodd");
    stroke("#fff", 1);
    pen.beginPath();
  });
}

function drawChosen() {
  pen.beginPath();
  rings.site.forEach((site, ring) => site === chosen && trace(rings, ring));
  stroke(scene.colours.sites[0], 2);
}

function drawRoads() {
  const growth = Math.min(2.5, (view.scale / wholeScale()) ** 0.35);
  for (let tier = roads.length - 1; tier >= 0; tier--) {
    const count = roads[tier].starts.length - 1;
    for (let first = 0; first < count; first += 200) { // browsers draw many short paths faster than one long one
      pen.beginPath();
      for (let line = first; line < Math.min(count, first + 200); line++) trace(roads[tier], line);
      stroke(scene.colours.roads[tier], [1, 0.6, 0.35][tier] * growth);
    }
  }
}

function drawPeople(leftOut) {
  const full = Math.min(9, scene.people.radius * wholeScale() * Math.sqrt(view.scale / wholeScale()));
  pen.fillStyle = scene.colours.people[leftOut];
  pen.globalAlpha = leftOut ? 0.9 : 0.6;
  for (let i = 0; i < people.weight.length; i++) {
    if (people.leftOut[i] !== leftOut) continue;
    const x = screenX(people.xy[2 * i]);
    const y = screenY(people.xy[2 * i + 1]);
    if (!onScreen(x, y)) continue;
    const radius = Math.max(leftOut ? 0.7 : 0.35, full * Math.sqrt(Math.min(people.weight[i] / scene.people.fullWeight, 4)));
    if (radius < 1.2) { // nobody can tell it from a square, which is far quicker
      pen.fillRect(x - 0.89 * radius, y - 0.89 * radius, 1.78 * radius, 1.78 * radius);
    } else {
      pen.beginPath();
      pen.arc(x, y, radius, 0, 2 * Math.PI);
      pen.fill();
    }
  }
  pen.globalAlpha = 1;
}

function drawClosed() {
  const xy = unpack(scene.closed, Float32Array);
  pen.beginPath();
  for (let i = 0; i < xy.length; i += 2) {
    for (const slant of [-6, 6]) {
      pen.moveTo(screenX(xy[i]) - 6, screenY(xy[i + 1]) - slant);
      pen.lineTo(screenX(xy[i]) + 6, screenY(xy[i + 1]) + slant);
    }
  }
  stroke("#fff", 6);
  stroke(scene.colours.sites[1], 3);
}

function drawSites() {
  const place = (site) => [screenX(sites.xy[2 * site]), screenY(sites.xy[2 * site + 1])];
  const visible = [...sites.tint.keys()].filter((site) => onScreen(...place(site)));
  const numbered = visible.length < 100;
  const radius = numbered ? 7 + String(siteRows.length).length * 1.3 : Math.max(1.5, 60 / Math.sqrt(visible.length));
  Object.assign(pen, { font: "bold 10px system-ui, sans-serif", textAlign: "center", textBaseline: "middle" });
  for (const site of visible) {
    const [x, y] = place(site);
    pen.beginPath();
    if (sites.existing[site]) pen.rect(x - radius, y - radius, 2 * radius, 2 * radius);
    else pen.arc(x, y, radius, 0, 2 * Math.PI);
    pen.fillStyle = scene.colours.sites[sites.existing[site]];
    pen.fill();
    stroke("#fff", radius / 7);
    pen.fillStyle = "#fff";
    if (numbered) pen.fillText(site + 1, x, y + 0.5);
  }
}

const format = (value) =>
  value.toLocaleString("en", value < 1 ? { maximumSignificantDigits: 4 } : { maximumFractionDigits: 2 });

function drawScale() {
  const most = (160 / view.scale) * scene.side;
  const power = 10 ** Math.floor(Math.log10(most));
  const length = [5, 2, 1, 0.5].find((step) => step * power <= most) * power;
  const [size, unit] = !scene.inMetres ? [1, "units"] : length >= 1000 ? [1000, "km"] : [1, "m"];
  byId("scale").style.width = `${(length / scene.side) * view.scale}px`;
  byId("scale").textContent = `${format(length / size)} ${unit}`;
}

// While the view moves, the last full picture is slid and stretched; it is drawn afresh when the view rests.
const still = { picture: document.createElement("canvas"), view, timer: 0 };

function clear() {
  pen.setTransform(canvas.width / width, 0, 0, canvas.height / height, 0, 0);
  pen.fillStyle = "#fbfbfa";
  pen.fillRect(0, 0, width, height);
  drawScale();
}

function draw() {
  clearTimeout(still.timer);
  clear();
  pen.lineJoin = "bevel";
  if (isShown("catchments")) drawCatchments();
  if (isShown("roads")) drawRoads();
  if (isShown("people")) [0, 1].forEach(drawPeople);
  drawChosen();
  drawClosed();
  drawSites();
  Object.assign(still.picture, { width: canvas.width, height: canvas.height }).getContext("2d").drawImage(canvas, 0, 0);
  still.view = view;
  canvas.setAttribute("aria-busy", "false");
}

function move(x, y, scale) {
  view = { x, y, scale };
  clear();
  const stretch = scale / still.view.scale;
  const [w, h] = [width * stretch, height * stretch];
  pen.drawImage(still.picture, screenX(still.view.x) - w / 2, screenY(still.view.y) - h / 2, w, h);
  canvas.setAttribute("aria-busy", "true");
  clearTimeout(still.timer);
  still.timer = setTimeout(draw, 120);
}

// ---- The map's controls

const pan = (dx, dy) => move(view.x - dx / view.scale, view.y - dy / view.scale, view.scale);
const allowedScale = (scale) => Math.min(Math.max(scale, wholeScale() / 2), wholeScale() * 4000);

function zoom(factor, x = width / 2, y = height / 2) {
  const scale = allowedScale(view.scale * factor);
  const shift = 1 / view.scale - 1 / scale;
  move(view.x + (x - width / 2) * shift, view.y + (y - height / 2) * shift, scale);
}

function nearest(xy, x, y, within) {
  let found = -1;
  let least = within ** 2;
  for (let i = 0; i < xy.length / 2; i++) {
    const square = (screenX(xy[2 * i]) - x) ** 2 + (screenY(xy[2 * i + 1]) - y) ** 2;
    if (square < least) [found, least] = [i, square];
  }
  return found;
}

function describe(x, y) {
  const cells = (site) => [...siteRows[site].cells].map((cell) => cell.textContent);
  const site = nearest(sites.xy, x, y, 11);
  if (site >= 0) {
    const [number, name, demand, share, mean, longest] = cells(site);
    return `No. ${number}: ${name}\nDemand ${demand} (${share})\nMean trip ${mean}, longest ${longest}`;
  }
  const point = isShown("people") ? nearest(people.xy, x, y, 8) : -1;
  if (point < 0) return "";
  const demand = `Demand ${format(people.weight[point])}${people.leftOut[point] ? `\n${scene.people.leftOutName}` : ""}`;
  if (people.site[point] < 0) return `${demand}\nReaches no site`;
  const [number, name] = cells(people.site[point]);
  return `${demand}\nTrip ${format(people.cost[point])} ${scene.unit}\nto No. ${number}: ${name}`;
}

function showTip(x, y) {
  const tip = byId("tip");
  tip.textContent = describe(x, y);
  tip.hidden = !tip.textContent;
  tip.style.left = `${Math.max(0, Math.min(x + 14, width - 280))}px`;
  tip.style.top = `${y > height - 100 ? y - 90 : y + 14}px`;
}

const pointers = new Map();

canvas.onpointerdown = (event) => {
  canvas.setPointerCapture(event.pointerId);
  pointers.set(event.pointerId, [event.offsetX, event.offsetY]);
  showTip(event.offsetX, event.offsetY);
};
canvas.onpointerup = canvas.onpointercancel = (event) => pointers.delete(event.pointerId);
canvas.onmouseleave = () => (byId("tip").hidden = true);
canvas.onpointermove = ({ pointerId, offsetX: x, offsetY: y }) => {
  if (!pointers.has(pointerId)) return showTip(x, y);
  const [lastX, lastY] = pointers.get(pointerId);
  const other = [...pointers].find(([id]) => id !== pointerId)?.[1];
  pointers.set(pointerId, [x, y]);
  byId("tip").hidden = true;
  if (!other) return pan(x - lastX, y - lastY);
  zoom(Math.hypot(x - other[0], y - other[1]) / (Math.hypot(lastX - other[0], lastY - other[1]) || 1), ...other);
};
canvas.addEventListener("wheel", (event) => {
  event.preventDefault();
  zoom(2 ** (-event.deltaY / (event.deltaMode ? 8 : 240)), event.offsetX, event.offsetY);
}, { passive: false });
canvas.ondblclick = (event) => zoom(2, event.offsetX, event.offsetY);
canvas.onkeydown = (event) => {
  const step = { ArrowLeft: [80, 0], ArrowRight: [-80, 0], ArrowUp: [0, 80], ArrowDown: [0, -80] }[event.key];
  const factor = { "+": 2, "=": 2, "-": 0.5 }[event.key];
  if (event.ctrlKey || event.metaKey || event.altKey || !(step || factor)) return;
  event.preventDefault();
  if (step) pan(...step);
  else zoom(factor);
};
byId("in").onclick = () => zoom(2);
byId("out").onclick = () => zoom(0.5);
byId("all").onclick = () => {
  choose(-1);
  move(0, 0, wholeScale());
};
byId("layers").onchange = draw;

// ---- The table

function choose(site) {
  siteRows[chosen]?.classList.remove("chosen");
  siteRows[site]?.classList.add("chosen");
  chosen = site;
}

function visit(site) {
  const [x, y] = sites.xy.subarray(2 * site, 2 * site + 2);
  const box = Number.isNaN(x) ? [Infinity, Infinity, -Infinity, -Infinity] : [x, y, x, y];
  rings.site.forEach((owner, ring) => owner === site && bounds(rings, ring, box));
  if (!Number.isFinite(box[0])) return;
  choose(site);
  const fit = 0.85 * Math.min(width / (box[2] - box[0] || 0.05), height / (box[3] - box[1] || 0.05));
  move((box[0] + box[2]) / 2, (box[1] + box[3]) / 2, allowedScale(fit));
  byId("map").scrollIntoView({ block: "nearest" });
}

function sortBy(heading) {
  const sign = heading.ariaSort === "descending" ? 1 : -1;
  for (const cell of heading.parentNode.cells) cell.ariaSort = null;
  heading.ariaSort = sign > 0 ? "ascending" : "descending";
  const text = (row) => row.cells[heading.cellIndex].textContent;
  const value = (row) => parseFloat(text(row).replaceAll(",", "")) || 0;
  const names = new Intl.Collator("en", { numeric: true });
  const order = heading.cellIndex === 1 ? (a, b) => names.compare(text(a), text(b)) : (a, b) => value(a) - value(b);
  for (const row of [...siteRows].sort((a, b) => sign * order(a, b))) row.parentNode.append(row);
}

byId("sites").onclick = ({ target }) => {
  if (target.tagName === "TH") sortBy(target);
  else if (target.tagName === "TD") visit(siteRows.indexOf(target.parentNode));
};

new ResizeObserver(() => {
  if (!canvas.clientWidth) return;
  const zoomed = width ? view.scale / wholeScale() : 1;
  [width, height] = [canvas.clientWidth, canvas.clientHeight];
  Object.assign(canvas, { width: Math.round(width * devicePixelRatio), height: Math.round(height * devicePixelRatio) });
  view = { ...view, scale: zoomed * wholeScale() };
  draw();
}).observe(canvas);
