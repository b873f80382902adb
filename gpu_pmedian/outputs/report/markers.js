// Draws the sites, their leeway and a next-best plan. Numbered markers are moved apart, as in markers.py.

const NUMBERED = 99;
const MOST_SPOKES = 400;
let markers = []; // as last drawn, from `siteMarkers` or `planMarkers`

function spread(marks, apart) {
  marks.forEach((mark, i) => { // gives markers on one spot a direction
    mark.x += 0.01 * Math.cos(2.4 * i);
    mark.y += 0.01 * Math.sin(2.4 * i);
  });
  for (let round = 0, crowded = true; crowded && round < 200; round++) {
    crowded = false;
    for (const [i, one] of marks.entries()) {
      for (const other of marks.slice(0, i)) {
        const [dx, dy] = [one.x - other.x, one.y - other.y];
        const distance = Math.hypot(dx, dy);
        if (distance >= 0.98 * apart) continue;
        const push = (apart - distance) / (2 * distance || 1);
        [one.x, one.y] = [one.x + push * dx, one.y + push * dy];
        [other.x, other.y] = [other.x - push * dx, other.y - push * dy];
        crowded = true;
      }
    }
  }
}

function drawLeaders(marks, radius) {
  pen.beginPath();
  for (const mark of marks) {
    const [x, y] = mark.at;
    if (Math.hypot(x - mark.x, y - mark.y) < 0.8 * radius) continue;
    pen.moveTo(mark.x, mark.y);
    pen.lineTo(x, y);
    pen.arc(x, y, 1.2, 0, 2 * Math.PI);
  }
  stroke("#fff", 3);
  stroke(scene.colours.sites[1], 1.3);
}

// A marker's kind is its position in `scene.colours.sites`. One that is no site of the report's plan has a site of -1.
const siteMarkers = () => siteRows.map((_, site) => ({ site, kind: sites.existing[site], at: onMap(sites.xy, site) }));
const planMarkers = () =>
  Array.from(plan, (place) => {
    const site = others.site[place];
    return { site, place, kind: others.existing[place] || (site < 0 ? 2 : 0), at: onMap(others.xy, place) };
  });

function drawSites() {
  markers = (plan ? planMarkers() : siteMarkers())
    .map((mark) => ({ ...mark, x: mark.at[0], y: mark.at[1] }))
    .filter(({ x, y }) => onScreen(x, y));
  const full = (Math.min(width, height) < 500 ? 5.5 : 7) + String(siteRows.length).length * 1.3;
  const isFew = markers.length <= Math.min(NUMBERED, (width * height) / (7 * full) ** 2);
  const isNumbered = (mark) => isFew || (!plan && sites.number[mark.site] <= scene.sites.firstSteps);
  const small = Math.max(1.5, Math.min(width / 18, 60) / Math.sqrt(markers.length));
  const numbered = markers.filter(isNumbered);
  Object.assign(pen, { font: "bold 10px system-ui, sans-serif", textAlign: "center", textBaseline: "middle" });
  for (const mark of markers) if (!isNumbered(mark)) drawMarker(mark, small, "");
  spread(numbered, 2.4 * full);
  drawLeaders(numbered, full);
  for (const mark of numbered) drawMarker(mark, full, sites.number[mark.site] ?? "");
}

function drawMarker({ site, kind, x, y }, radius, label) {
  pen.beginPath();
  if (kind === 1) pen.rect(x - 0.9 * radius, y - 0.9 * radius, 1.8 * radius, 1.8 * radius);
  else pen.arc(x, y, radius, 0, 2 * Math.PI);
  pen.fillStyle = alternative?.drops.includes(site) ? "#9aa3ad" : scene.colours.sites[kind];
  pen.fill();
  stroke("#fff", radius / 7);
  pen.fillStyle = "#fff";
  pen.fillText(label, x, y + 0.5);
}

function drawClosed() {
  const xy = closedSites;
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

function drawLeeway() {
  const visible = [...leeway.site.keys()].filter((i) => onScreen(...onMap(leeway.xy, i)));
  const shown = chosen < 0 ? visible : visible.filter((i) => leeway.site[i] === chosen);
  const size = Math.min(width < 500 ? 3 : 4, Math.max(1.5, width / 9 / Math.sqrt(shown.length)));
  if (shown.length <= MOST_SPOKES) {
    pen.beginPath();
    for (const i of shown) {
      pen.moveTo(...onMap(sites.xy, leeway.site[i]));
      pen.lineTo(...onMap(leeway.xy, i));
    }
    stroke(`${scene.colours.leeway}70`, 0.8);
  }
  pen.fillStyle = "#fff";
  for (const i of shown) {
    const [x, y] = onMap(leeway.xy, i);
    pen.beginPath();
    for (const [dx, dy] of [[size, 0], [0, size], [-size, 0], [0, -size]]) pen.lineTo(x + dx, y + dy);
    pen.closePath();
    pen.fill();
    stroke(scene.colours.leeway, size / 3);
  }
}

// The places that it takes instead of the sites that are greyed.
function drawAlternative() {
  for (let i = 0; i < alternative.takes.length / 2; i++) {
    const [x, y] = onMap(alternative.takes, i);
    pen.beginPath();
    pen.arc(x, y, 9, 0, 2 * Math.PI);
    pen.fillStyle = scene.colours.sites[2];
    pen.fill();
    stroke("#fff", 1.3);
    pen.fillStyle = "#fff";
    pen.fillText("+", x, y + 0.5);
  }
}
