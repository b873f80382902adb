// Sorts the table of sites, and takes the map to a site or a next-best plan, by pointer or keyboard.

const alternativeRows = [...(byId("alternatives")?.tBodies[0].rows ?? [])];

function choose(row) {
  document.querySelector("tr.chosen")?.classList.remove("chosen");
  row?.classList.add("chosen");
  chosen = siteRows.indexOf(row);
  alternative = alternatives[alternativeRows.indexOf(row)] ?? null;
}

// Shows these sites with their catchments, and the places in `xy`.
function visit(row, shown, xy) {
  const known = [...shown.flatMap((site) => [...sites.xy.subarray(2 * site, 2 * site + 2)]), ...xy].filter(Number.isFinite);
  const box = bounds({ xy: known, starts: [0, known.length / 2] }, 0);
  rings.site.forEach((owner, ring) => shown.includes(owner) && bounds(rings, ring, box));
  if (!Number.isFinite(box[0])) return;
  if (plan) showPlan(ownRow);
  choose(row);
  const fit = 0.85 * Math.min(width / (box[2] - box[0] || 0.05), height / (box[3] - box[1] || 0.05));
  move((box[0] + box[2]) / 2, (box[1] + box[3]) / 2, allowedScale(fit));
  byId("map").scrollIntoView({ block: "nearest" });
}

function figure(text) {
  if (text === "indispensable") return Number.MAX_VALUE;
  return (parseFloat(text.replaceAll(",", "")) || 0) * ({ km: 1000, min: 60 }[text.split(" ")[1]] ?? 1);
}

function sortBy(heading) {
  const sign = heading.ariaSort === "descending" ? 1 : -1;
  for (const cell of heading.parentNode.cells) cell.ariaSort = null;
  heading.ariaSort = sign > 0 ? "ascending" : "descending";
  const text = (row) => row.cells[heading.cellIndex].textContent;
  const value = (row) => figure(text(row));
  const names = new Intl.Collator("en", { numeric: true });
  const isText = heading.cellIndex === 1 || heading.textContent === "District";
  const order = isText ? (a, b) => names.compare(text(a), text(b)) : (a, b) => value(a) - value(b);
  for (const row of [...siteRows].sort((a, b) => sign * order(a, b))) row.parentNode.append(row);
}

// A button in the cell lets the keyboard reach what a click anywhere in `target` does.
function activate(target, cell, action) {
  const button = document.createElement("button");
  button.append(...cell.childNodes);
  cell.append(button);
  target.onclick = action;
}

for (const heading of byId("sites").tHead.rows[0].cells) activate(heading, heading, () => sortBy(heading));
siteRows.forEach((row, site) =>
  activate(row, row.cells[1], () => visit(row, [site], leeway.xy.filter((_, i) => leeway.site[i >> 1] === site))),
);
[...(byId("order")?.tBodies[0].rows ?? [])].forEach((row, step) =>
  activate(row, row.cells[1], () => siteRows[sites.number.indexOf(step + 1)].click()),
);
alternativeRows.forEach((row, rank) =>
  activate(row, row.cells[1], () => visit(row, alternatives[rank].drops, alternatives[rank].takes)),
);
