// Paper has no switches, so it gets a whole map for each colouring, drawn at the page's size and a printer's resolution.

const SHEET = { width: 676, height: 420, pixels: 2.5 }; // two later ones share a page of A4

// The page is not yet laid out for paper, so what stands above the first map is estimated from its text.
function heightOnFirstPage() {
  if (byId("sizes")) return SHEET.height;
  const lines = (selector, letters) => Math.ceil((document.querySelector(selector)?.textContent.length ?? 0) / letters);
  const cards = Math.ceil(document.querySelector(".figures").children.length / 5);
  const height = 800 - 30 * lines("h1", 42) - 19 * (lines("#gains", 85) + lines("#proof", 85)) - 55 * cards;
  return Math.min(640, Math.max(360, height));
}

function sheet(key, first) {
  const [figure, caption, frame, picture, bar] = ["figure", "figcaption", "div", "canvas", "div"].map((tag) =>
    document.createElement(tag),
  );
  width = SHEET.width;
  height = Math.min(first ? heightOnFirstPage() : SHEET.height, Math.round((width * scene.extent[1]) / scene.extent[0]));
  Object.assign(picture, { width: width * SHEET.pixels, height: Math.round(height * SHEET.pixels) });
  Object.assign(picture.style, { width: `${width}px`, height: `${height}px` });
  [pen, colouring, view] = [picture.getContext("2d"), key.dataset.colouring, { x: 0, y: 0, scale: wholeScale() }];
  paint();
  // Chromium would otherwise print every dot as a shape of its own.
  pen.putImageData(pen.getImageData(0, 0, picture.width, picture.height), 0, 0);
  setScale(bar);
  [caption.textContent, frame.className, bar.className] = [key.dataset.caption, "sheet", "scale"];
  const keys = [key, byId("site-keys")].map((own) => Object.assign(own.cloneNode(true), { hidden: false, id: "" }));
  if (!showsLeeway()) keys[1].querySelector(".diamond")?.parentNode.remove();
  frame.append(picture, bar);
  figure.append(caption, frame, ...keys);
  return figure;
}

window.onbeforeprint = () => {
  const before = [pen, width, height, view, colouring, chosen, alternative, plan, markers];
  [chosen, alternative, plan] = [-1, null, null];
  const keys = [...document.querySelectorAll("#atlas [data-colouring]")];
  byId("sheets").replaceChildren(...keys.map((key, position) => sheet(key, position === 0)));
  [pen, width, height, view, colouring, chosen, alternative, plan, markers] = before;
};
