// Shows the plan of a point of the curve, or a scenario's best, in place of the report's own.

const MOST_LISTED = 12; // the line below the map names at most this many sites
const valueRows = [...(byId("values")?.tBodies[0].rows ?? [])];
const plot = document.querySelector("#sizes .plot");
const dots = [...document.querySelectorAll("#sizes circle")];
const rowOf = (dot) => Number(dot.dataset.row);
const ownRow = valueRows.findLastIndex((_, row) => others.plans[row]); // the largest value that has a plan
let shownRow = -1;

function listSites(members) {
  const fresh = [...members].filter((place) => !others.existing[place]);
  if (!fresh.length || fresh.length > MOST_LISTED || !byId("place-names")) return "";
  return `${fresh.length < members.length ? "New sites" : "Sites"}: ${fresh.map(placeName).join("; ")}.`;
}

// A row of -1 is the report's own plan where there is no curve.
function showPlan(row) {
  shownRow = row;
  plan = row === ownRow ? null : others.plans[row];
  const caption = byId("plan-captions").children[row]?.textContent ?? "";
  byId("showing").hidden = row < 0;
  document.querySelector("#showing b").textContent = `${caption}.`;
  document.querySelector("#showing span").hidden = byId("colourings").inert = Boolean(plan);
  byId("other-sites").textContent = plan ? listSites(plan) : "";
  document.querySelector("#showing button").hidden = !plan;
  byId("atlas").classList.toggle("other", Boolean(plan));
  valueRows.forEach((own, at) => own.classList.toggle("shown", at === row));
  dots.forEach((dot) => dot.classList.toggle("shown", rowOf(dot) === row));
  const at = dots.findIndex((dot) => rowOf(dot) === row);
  if (at >= 0) Object.assign(plot, { ariaValueNow: at, ariaValueMin: 0, ariaValueMax: dots.length - 1, ariaValueText: caption });
  if (plan) document.querySelector("input[name=colouring][value=site]").checked = true;
  if (width) recolour();
}

function visitPlan(row) {
  choose(null);
  showPlan(row);
  move(0, 0, wholeScale());
  byId("showing").scrollIntoView({ block: "start" });
}

// Scrolls so that the map is seen with the chart.
function chooseDot(dot) {
  choose(null);
  showPlan(rowOf(dot));
  if (byId("map").getBoundingClientRect().bottom > innerHeight) byId("sizes").scrollIntoView({ behavior: "smooth" });
}

if (plot) {
  plot.onclick = (event) => {
    const away = (dot) => {
      const { x, y, width, height } = dot.getBoundingClientRect();
      return Math.hypot(x + width / 2 - event.clientX, (y + height / 2 - event.clientY) / 20); // mostly sideways
    };
    chooseDot(dots.reduce((best, dot) => (away(dot) < away(best) ? dot : best)));
  };
  plot.onkeydown = (event) => {
    const at = dots.findIndex((dot) => rowOf(dot) === shownRow);
    const next = { ArrowLeft: at - 1, ArrowDown: at - 1, ArrowRight: at + 1, ArrowUp: at + 1, Home: 0, End: dots.length - 1 };
    if (event.ctrlKey || event.metaKey || event.altKey || !(event.key in next)) return;
    event.preventDefault();
    chooseDot(dots[Math.max(0, Math.min(dots.length - 1, next[event.key]))]);
  };
}
valueRows.forEach((row, at) => others.plans[at] && activate(row, row.cells[0], () => visitPlan(at)));
[...(byId("scenarios")?.tHead.rows[0].cells ?? [])].slice(1).forEach((cell, at) => {
  if (others.plans[valueRows.length + at]) activate(cell, cell, () => visitPlan(valueRows.length + at));
});
if (others.plans.length) {
  document.querySelector("#showing button").onclick = () => showPlan(ownRow);
  showPlan(ownRow);
}
