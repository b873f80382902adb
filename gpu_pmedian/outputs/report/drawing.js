// Draws the map's layers, and the picture that stands in for them while the view moves.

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
    pen.fillStyle = colouring === "site" ? scene.colours.tints[sites.tint[site]] : "#fff";
    pen.fill("evenodd");
    stroke(colouring === "site" ? "#fff" : "#b4bbc3", 1);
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

function drawOutlines() {
  for (const own of outlines) {
    pen.beginPath();
    for (let ring = 0; ring < own.starts.length - 1; ring++) trace(own, ring);
    [pen.fillStyle, pen.globalAlpha] = [own.colour, own.opacity];
    if (own.opacity) pen.fill("evenodd");
    pen.globalAlpha = 1;
    pen.setLineDash(own.dashed && view.scale < 50 * wholeScale() ? [6, 3] : []); // a browser counts unseen dashes too
    stroke(own.colour, 1.2 * Math.min(1, own.width * Math.sqrt(view.scale / wholeScale())));
    pen.setLineDash([]);
    if (own.hatched) hatch(own.colour);
  }
}

// Fills the current path with slanting lines.
function hatch(colour) {
  pen.save();
  pen.clip("evenodd");
  pen.beginPath();
  for (let x = 0; x < width + height; x += 9) {
    pen.moveTo(x, 0);
    pen.lineTo(x - height, height);
  }
  pen.globalAlpha = 0.55;
  stroke(colour, 0.7);
  pen.restore();
}

function drawDistrictNames() {
  pen.save();
  Object.assign(pen, { font: "italic 12px sans-serif", textAlign: "center", textBaseline: "middle", lineJoin: "round" });
  Object.assign(pen, { fillStyle: scene.districts.colour, strokeStyle: "#fff", lineWidth: 3 });
  const taken = [];
  districts.names.forEach((name, district) => {
    const [x, y] = onMap(districts.xy, district);
    const half = pen.measureText(name).width / 2;
    if (taken.some((other) => Math.abs(other.x - x) < other.half + half && Math.abs(other.y - y) < 13)) return;
    taken.push({ x, y, half });
    pen.strokeText(name, x, y);
    pen.fillText(name, x, y);
  });
  pen.restore();
}

// A dot's area follows its weight. Where its colour is the message, it is larger, and never too small to show it.
function drawPeople(colour, kind) {
  const { classes } = scene.colourings[colouring];
  const plain = colouring === "site";
  const growth = Math.sqrt(view.scale / wholeScale());
  const full = Math.min(plain ? 9 : 12, (plain ? 1 : 1.6) * scene.people.radius * wholeScale() * growth);
  const least = plain ? [0.35, 0.7][kind] : Math.min(2.5, Math.max(0.7, 0.35 * full));
  pen.fillStyle = colour;
  const opacity = plain ? [0.6, 0.9][kind] : 1;
  for (let i = 0; i < people.weight.length; i++) {
    if ((plan ? 0 : classes[i]) !== kind) continue; // the classes are those of the report's own plan
    const x = screenX(people.xy[2 * i]);
    const y = screenY(people.xy[2 * i + 1]);
    if (!onScreen(x, y)) continue;
    const due = full * Math.sqrt(Math.min(people.weight[i] / scene.people.fullWeight, 4));
    const radius = Math.max(least, due);
    pen.globalAlpha = opacity * Math.max(least < 1 ? 0.2 : 1, due / radius); // or empty land would outweigh the towns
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

function setScale(bar) {
  const most = (Math.min(160, width / 3) / view.scale) * scene.side;
  const power = 10 ** Math.floor(Math.log10(most));
  const length = [5, 2, 1, 0.5].find((step) => step * power <= most) * power;
  const [size, unit] = !scene.inMetres ? [1, "units"] : length >= 1000 ? [1000, "km"] : [1, "m"];
  bar.style.width = `${(length / scene.side) * view.scale}px`;
  bar.textContent = `${rough(length / size)} ${unit}`;
}

function clear() {
  pen.setTransform(pen.canvas.width / width, 0, 0, pen.canvas.height / height, 0, 0);
  pen.fillStyle = colouring === "site" ? "#fbfbfa" : "#f3f4f5";
  pen.fillRect(0, 0, width, height);
}

function paint() {
  clear();
  pen.lineJoin = "bevel";
  if (isShown("catchments") && !plan) drawCatchments();
  pen.globalAlpha = colouring === "site" ? 1 : 0.55;
  if (isShown("roads")) drawRoads();
  pen.globalAlpha = 1;
  if (isShown("boundaries")) drawOutlines();
  if (isShown("people")) scene.colourings[colouring].colours.forEach(drawPeople);
  drawChosen();
  if (showsLeeway()) drawLeeway();
  if (isShown("boundaries")) drawDistrictNames();
  if (!plan) drawClosed();
  drawSites();
  if (alternative) drawAlternative();
}

const showsLeeway = () => isShown("leeway") && !alternative && !plan && (colouring === "site" || chosen >= 0);

// While the view moves, the last full picture is slid and stretched; it is drawn afresh when the view rests.
const still = { picture: document.createElement("canvas"), view, timer: 0 };

function draw() {
  clearTimeout(still.timer);
  paint();
  setScale(byId("scale"));
  Object.assign(still.picture, { width: canvas.width, height: canvas.height }).getContext("2d").drawImage(canvas, 0, 0);
  still.view = view;
  canvas.setAttribute("aria-busy", "false");
}

function move(x, y, scale) {
  view = { x, y, scale };
  clear();
  setScale(byId("scale"));
  canvas.classList.toggle("zoomed", scale > 1.01 * wholeScale());
  const stretch = scale / still.view.scale;
  const [w, h] = [width * stretch, height * stretch];
  pen.drawImage(still.picture, screenX(still.view.x) - w / 2, screenY(still.view.y) - h / 2, w, h);
  canvas.setAttribute("aria-busy", "true");
  clearTimeout(still.timer);
  still.timer = setTimeout(draw, 120);
}
