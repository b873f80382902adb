// Makes the map answer the pointer, the keyboard and its switches.

const pan = (dx, dy) => move(view.x - dx / view.scale, view.y - dy / view.scale, view.scale);
const allowedScale = (scale) => Math.min(Math.max(scale, wholeScale() / 2), wholeScale() * 4000);

function zoom(factor, x = width / 2, y = height / 2) {
  const scale = allowedScale(view.scale * factor);
  const shift = 1 / view.scale - 1 / scale;
  move(view.x + (x - width / 2) * shift, view.y + (y - height / 2) * shift, scale);
}

function nearest(xy, x, y, within, counts = () => true) {
  let found = -1;
  let least = within ** 2;
  for (let i = 0; i < xy.length / 2; i++) {
    const square = (screenX(xy[2 * i]) - x) ** 2 + (screenY(xy[2 * i + 1]) - y) ** 2;
    if (square < least && counts(i)) [found, least] = [i, square];
  }
  return found;
}

const cells = (row) => [...row.cells].map((cell) => cell.textContent);
const siteName = (site) => `No. ${sites.number[site]}: ${cells(siteRows[site])[1]}`;
const placeName = (place) => byId("place-names")?.children[place].textContent ?? "A site of this plan";

function describeSite(site) {
  const headings = cells(byId("sites").tHead.rows[0]);
  const figures = cells(siteRows[site]).map((text, column) => text && `${headings[column]}: ${text}`);
  return [siteName(site), ...figures.slice(2).filter(Boolean)].join("\n");
}

function describePlace(place) {
  const price = leeway.price[place];
  const trip = scene.unit === "min" && Math.abs(price) < 1 ? `${rough(60 * price)} s` : tripText(price);
  const rise = `${price > 0 ? "+" : ""}${scene.leeway.isTrip ? trip : rough(price)}`;
  return `${siteName(leeway.site[place])}\ncould stand here instead\n${scene.leeway.name}: ${rise}`;
}

function describePeople(point) {
  const lines = [`People: ${rough(people.weight[point])}`];
  if (scene.colourings.site.classes[point]) lines.push(scene.people.leftOutName);
  if (people.today.length) lines.push(`Today: ${tripText(people.today[point])}`);
  if (people.site[point] < 0) lines.push("Reaches no site");
  else lines.push(`Trip: ${tripText(people.cost[point])}`, `to ${siteName(people.site[point])}`);
  return lines.join("\n");
}

function describe(x, y) {
  const distance = (mark) => Math.hypot(mark.x - x, mark.y - y);
  const [marker] = markers.filter((mark) => distance(mark) < 11).sort((a, b) => distance(a) - distance(b));
  if (plan) return marker ? placeName(marker.place) : ""; // the figures are those of the report's own plan
  if (marker) return describeSite(marker.site);
  const place = showsLeeway() ? nearest(leeway.xy, x, y, 5, (i) => chosen < 0 || leeway.site[i] === chosen) : -1;
  if (place >= 0) return describePlace(place);
  const point = isShown("people") ? nearest(people.xy, x, y, 8) : -1;
  return point < 0 ? "" : describePeople(point);
}

function showTip(x, y) {
  const tip = byId("tip");
  tip.textContent = describe(x, y);
  tip.hidden = !tip.textContent;
  tip.style.left = `${Math.max(0, Math.min(x + 14, width - 280))}px`;
  tip.style.top = `${Math.max(0, y + 14 + tip.offsetHeight > height ? y - 14 - tip.offsetHeight : y + 14)}px`;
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
  choose(null);
  move(0, 0, wholeScale());
};
byId("layers").onchange = draw;

function recolour() {
  colouring = document.querySelector("input[name=colouring]:checked").value;
  for (const key of document.querySelectorAll("#atlas [data-colouring]")) key.hidden = key.dataset.colouring !== colouring;
  draw();
}
byId("colourings").onchange = recolour;

new ResizeObserver(() => {
  if (!canvas.clientWidth) return;
  const zoomed = width ? view.scale / wholeScale() : 1;
  [width, height] = [canvas.clientWidth, canvas.clientHeight];
  Object.assign(canvas, { width: Math.round(width * devicePixelRatio), height: Math.round(height * devicePixelRatio) });
  view = { ...view, scale: zoomed * wholeScale() };
  recolour(); // a browser may have restored the switches
}).observe(canvas);
