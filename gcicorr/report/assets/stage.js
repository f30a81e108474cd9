// The large picture of one image: its views, its scales, and the readout of its values.

const NOTES = {
  radiance: "Lyman-alpha from Earth's hydrogen, on one logarithmic scale for all of this camera's images.",
  mean: "The excess over the mean at the same distance from Earth, smoothed a little. It shows dawn against dusk, and north against south.",
  quiet: "The change from the quiet day, smoothed a little. It shows storms, and is blank where either image is masked.",
  before: "On the same scale as the radiance. If the input was not found (see --l1b), this is the product with its layers added back, without stars or blur.",
  masks: "What was flagged in each pixel.",
  flat: "The camera's response, over that on its axis, by which the image was divided.",
  deblur: "The image after deblurring over that before, close to Earth. If the input was not found, the product is blurred again for this, without the light of Earth's disk.",
};
const AXES = "Dusk is to the right and ecliptic north is up, in Earth radii.";
const HINT = "Point at the image to read its values, or give it the focus and use the arrow keys.";

const stage = {
  image: null,
  view: "radiance", // The one that was last chosen. An image may lack it.
  pictures: new Map(), // For each view of the image: its picture and its codes.
  cursor: null, // Where the readout is, in Earth radii towards dusk and north.
};
const shownView = () => (stage.pictures.has(stage.view) ? stage.view : "radiance");
const shownPicture = () => stage.pictures.get(shownView())?.picture;
const shownStream = () => shared.streams[stage.image.stream];

async function stageImage(image) {
  stage.wanted = image;
  byId("viewer").setAttribute("aria-busy", true);
  const codes = await Promise.all(image.pictures.map(unpack));
  if (stage.wanted !== image) return;
  stage.image = image;
  stage.pictures = new Map(image.pictures.map((picture, n) => [picture.key, { picture, codes: codes[n] }]));
  paintViews();
  byId("viewer").setAttribute("aria-busy", false);
}

function paintViews() {
  const { scales, quiet } = shownStream();
  const key = shownView();
  for (const button of viewButtons()) {
    const { picture, codes } = stage.pictures.get(button.value);
    paint(button.firstChild, picture, codes, scales[button.value]);
    button.setAttribute("aria-pressed", button.value === key);
  }
  byId("large").classList.toggle("empty", !stage.pictures.size);
  if (stage.pictures.size) {
    const { picture, codes } = stage.pictures.get(key);
    const small = "Of so many images, most have only a few small views. For all of them, report on fewer files.";
    const notes = [NOTES[key] ?? "What was subtracted from the image.", key === "quiet" && quiet, AXES, !stage.image.detailed && small];
    paint(byId("canvas"), picture, codes, scales[key]);
    byId("canvas").classList.toggle("masks", key === "masks");
    byId("view-title").textContent = picture.title;
    byId("view-note").textContent = notes.filter(Boolean).join(" ");
    byId("axes").replaceChildren(...axisTicks(picture.reach));
    byId("key").replaceChildren(key === "masks" ? legend() : colourBar(scales[key]));
    byId("range-label").hidden = scales[key].unit !== "%";
    byId("range").value = scales[key].high;
  }
  readOut();
}

// The buttons are kept while a camera plays, so that a click on one is not lost.
function viewButtons() {
  const titles = [...stage.pictures].map(([key, { picture }]) => [key, picture.title]);
  if (byId("views").dataset.titles !== JSON.stringify(titles)) {
    byId("views").dataset.titles = JSON.stringify(titles);
    byId("views").replaceChildren(...titles.map(([value, title]) => element("button", { value }, element("canvas", {}), title)));
  }
  return byId("views").children;
}

function tick(axis, fraction, label) {
  const end = axis === "x" && (fraction > 0.99 ? " last" : fraction < 0.01 && " first");
  const node = element("span", { className: `tick-${axis}${end || ""}` }, label);
  node.style[axis === "x" ? "left" : "bottom"] = `${100 * fraction}%`;
  return node;
}

function axisTicks(reach) {
  const step = [0.5, 1, 2, 5, 10, 20, 50, 100].find((size) => reach / size < 5) ?? reach;
  const radii = [-4, -3, -2, -1, 0, 1, 2, 3, 4].map((n) => n * step).filter((radius) => Math.abs(radius) < reach);
  return ["x", "y"].flatMap((axis) => radii.map((radius) => tick(axis, (radius / reach + 1) / 2, radius)));
}

function colourBar(scale) {
  const marks = scale.logarithmic
    ? Array.from({ length: 20 }, (_, n) => 10 ** (n - 8)).filter((mark) => mark >= scale.low && mark <= scale.high)
    : [0, 1, 2, 3, 4].map((n) => scale.low + (n * (scale.high - scale.low)) / 4);
  const ticks = marks.map((mark) => tick("x", fractionOf(scale, mark), number(mark)));
  const bar = element("div", { className: "bar" }, ...ticks, tick("y", 0.5, scale.unit));
  bar.style.background = `linear-gradient(to right, ${shared.colours[scale.colours]})`;
  return bar;
}

function legend() {
  return element("ul", { className: "keys" }, ...shared.classes.map(({ name, colour }) => element("li", {}, swatch(colour), name)));
}

function readOut() {
  const reach = shownPicture()?.reach;
  if (stage.cursor && !(Math.max(Math.abs(stage.cursor.x), Math.abs(stage.cursor.y)) <= reach)) stage.cursor = null;
  byId("cursor").hidden = !stage.cursor;
  if (!stage.cursor) return byId("readout").replaceChildren(reach ? HINT : "This image could not be drawn: see the warnings.");
  const { x, y } = stage.cursor;
  Object.assign(byId("cursor").style, { left: `${50 + (50 * x) / reach}%`, bottom: `${50 + (50 * y) / reach}%` });
  const at = (key) => valueAt(stage.pictures.get(key).picture, stage.pictures.get(key).codes, x, y);
  const [radius, radiance, value] = [Math.hypot(x, y), at("radiance"), at(shownView())];
  const values = [Number.isNaN(radiance) ? "No radiance" : `${number(radiance, stage.image.detailed ? 4 : 3)} R`];
  if (!["radiance", "masks"].includes(shownView()) && !Number.isNaN(value)) {
    const percent = `${value < 0 ? "" : "+"}${value.toFixed(shownView() === "flat" ? 2 : 1)}%`;
    values.push(`this view: ${shownStream().scales[shownView()].unit === "%" ? percent : `${number(value, 3)} R`}`);
  }
  const side = (radii, plus, minus) => `${Math.abs(radii).toFixed(2)} ${radii < 0 ? minus : plus}`;
  const place = `${radius.toFixed(2)} Earth radii (${side(x, "dusk", "dawn")}, ${side(y, "north", "south")})`;
  byId("readout").replaceChildren(element("b", {}, values.join(", ")), element("span", {}, place), flagLine(at("masks"), radius));
}

function flagLine(flags, radius) {
  const words = shared.flags.filter(([bit]) => flags & bit).map(([, text]) => text);
  if (radius >= 1 && radius < shownStream().reliableFrom) words.push("unreliable");
  const isCoarse = stage.image.pixels > 1.5 * stage.pictures.get("masks").picture.size;
  const start = isCoarse ? "Among this cell's pixels" : "This pixel";
  return element("span", { className: words.length ? "flagged" : "" }, `${start}: ${[...new Set(words)].join("; ") || "no flag"}`);
}

function pointAt({ clientX, clientY }) {
  const [box, reach] = [byId("canvas").getBoundingClientRect(), shownPicture().reach];
  stage.cursor = { x: reach * ((2 * (clientX - box.left)) / box.width - 1), y: reach * (1 - (2 * (clientY - box.top)) / box.height) };
  readOut();
}

// Moves the cursor by so many cells, to the middle of one. It starts at Earth.
function moveCursor(across, up) {
  const { reach, size } = shownPicture();
  const moved = (radii, cells) => {
    const cell = Math.min(Math.max(Math.floor(((radii / reach + 1) / 2) * size) + cells, 0), size - 1);
    return reach * ((2 * cell + 1) / size - 1);
  };
  stage.cursor = { x: moved(stage.cursor?.x ?? 0, across), y: moved(stage.cursor?.y ?? 0, up) };
  readOut();
}

byId("range").append(...shared.percents.map((value) => element("option", { value }, `${value}%`)));
byId("range").onchange = ({ target }) => {
  Object.assign(shownStream().scales[shownView()], { low: -target.value, high: Number(target.value) });
  paintViews();
};
byId("canvas").onpointermove = byId("canvas").onpointerdown = pointAt;
byId("canvas").onfocus = () => stage.cursor || !shownPicture() || moveCursor(0, 0);
byId("canvas").onkeydown = (event) => {
  const step = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] }[event.key];
  if (!step || event.altKey || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  event.stopPropagation();
  moveCursor(...step.map((cells) => cells * (event.shiftKey ? 10 : 1)));
};
