// The viewer and the table's filter. Text from files only ever becomes text nodes.

const byId = (id) => document.getElementById(id);
const frames = JSON.parse(byId("data").textContent);
const rows = [...document.querySelectorAll("#list tbody tr")];
const texts = rows.map((row) => [...row.cells].map((cell) => cell.textContent).join(" ").toLowerCase());
const FRAME_MILLISECONDS = 160;
const NOTES = {
  radiance: "Lyman-alpha from Earth's hydrogen, on a logarithmic scale that is the same for every frame of this channel.",
  mean: "The excess over the mean at the same distance from Earth, smoothed a little. It shows dawn against dusk and north against south.",
  quiet: "The change from the quiet day, smoothed a little. It shows storms, and is blank where either image is masked.",
  before: "On the same scale as the radiance. If the input file was not found (see --l1b), this is the product with its layers added back, without stars or blur.",
  masks: "What was flagged in each pixel.",
};

let listed = []; // The frames that pass the filter.
let current = 0;
let view = "radiance";
let drawn = new Map(); // For each view of the frame on show: its picture and its codes.
let pointer = null; // The share of the large picture's width and height at which the pointer is.
let playback = null;

const streamOf = (index) => shared.streams[frames[index].stream];
const sequence = () => listed.filter((index) => frames[index].stream === frames[current].stream);
const chosenView = () => (drawn.has(view) ? view : "radiance");

function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

function number(value, digits = 4) {
  return value.toLocaleString("en", { maximumSignificantDigits: digits });
}

function tick(axis, share, label) {
  const end = axis === "x" && (share > 0.99 ? " last" : share < 0.01 && " first");
  const node = element("span", { className: axis + (end || "") }, label);
  node.style[axis === "x" ? "left" : "bottom"] = `${100 * share}%`;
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
  const ticks = marks.map((mark) => tick("x", shareOf(scale, mark), number(mark)));
  const bar = element("div", { className: "bar" }, ...ticks, tick("y", 0.5, scale.unit));
  bar.style.background = `linear-gradient(to right, ${shared.colours[scale.colours]})`;
  return bar;
}

function legend() {
  const item = ([name, colour]) => element("li", {}, element("i", { style: `background: ${colour}` }), name);
  return element("ul", { className: "legend" }, ...shared.classes.map(item));
}

function readOut() {
  if (!pointer || !drawn.size) return void (byId("readout").value = "Point at the image to read its values.");
  const { picture } = drawn.get(chosenView());
  const [x, y] = [2 * pointer.x - 1, 1 - 2 * pointer.y].map((share) => share * picture.reach);
  const at = (key) => valueAt(drawn.get(key).picture, drawn.get(key).codes, x, y);
  const [radius, value, flag] = [Math.hypot(x, y), at(chosenView()), shared.classes[at("masks")]?.[0]];
  const side = (radii, plus, minus) => `${Math.abs(radii).toFixed(2)} ${radii < 0 ? minus : plus}`;
  const parts = [Number.isNaN(at("radiance")) ? "No radiance" : `${number(at("radiance"))} R`];
  if (!["radiance", "masks"].includes(chosenView()) && !Number.isNaN(value)) {
    const percent = streamOf(current).scales[chosenView()].unit === "%";
    parts.push(`this view: ${percent ? `${value < 0 ? "" : "+"}${value.toFixed(1)}%` : `${number(value, 3)} R`}`);
  }
  parts.push(`${radius.toFixed(2)} Earth radii (${side(x, "dusk", "dawn")}, ${side(y, "north", "south")})`);
  if (flag && flag !== "Clean") parts.push(flag);
  if (radius >= 1 && radius < streamOf(current).reliableFrom) parts.push("Unreliable this close to the limb");
  byId("readout").value = parts.join(" · ");
}

// The buttons are kept while a channel plays, so that a click on one is not lost.
function viewButtons() {
  const titles = [...drawn].map(([key, { picture }]) => [key, picture.title]);
  if (byId("views").dataset.titles !== JSON.stringify(titles)) {
    byId("views").dataset.titles = JSON.stringify(titles);
    const choose = (key) => ((view = key), paintViews());
    const button = ([key, title]) => element("button", { value: key, onclick: () => choose(key) }, element("canvas", {}), title);
    byId("views").replaceChildren(...titles.map(button));
  }
  return byId("views").children;
}

function paintViews() {
  const { scales, quiet } = streamOf(current);
  const key = chosenView();
  for (const button of viewButtons()) {
    const { picture, codes } = drawn.get(button.value);
    paint(button.firstChild, picture, codes, scales[button.value]);
    button.setAttribute("aria-pressed", button.value === key);
  }
  const { picture, codes } = drawn.get(key);
  paint(byId("canvas"), picture, codes, scales[key]);
  byId("canvas").classList.toggle("masks", key === "masks");
  byId("view-title").textContent = picture.title;
  byId("view-note").textContent = `${NOTES[key] ?? "What was subtracted from the image."} ${key === "quiet" ? quiet : ""}`;
  byId("axes").replaceChildren(...axisTicks(picture.reach));
  byId("key").replaceChildren(key === "masks" ? legend() : colourBar(scales[key]));
  byId("range-label").hidden = scales[key].unit !== "%";
  byId("range").value = scales[key].high;
  readOut();
}

function factGroup([name, facts]) {
  const cells = facts.flatMap(([label, text]) => [element("dt", {}, label), element("dd", {}, text)]);
  return element("dl", {}, element("b", {}, name), ...cells);
}

async function show(index) {
  const frame = frames[index];
  rows[current].classList.remove("current");
  rows[index].classList.add("current");
  current = index;
  byId("frame-title").textContent = frame.title;
  byId("frame-file").textContent = frame.file;
  byId("frame-facts").replaceChildren(...frame.facts.map(factGroup));
  for (const name of ["warnings", "references"]) {
    byId(`frame-${name}`).replaceChildren(...frame[name].map((text) => element("li", {}, text)));
  }
  for (const button of byId("streams").children) {
    button.setAttribute("aria-pressed", Number(button.value) === frame.stream);
    button.disabled = !listed.some((other) => frames[other].stream === Number(button.value));
  }
  const [place, count] = [sequence().indexOf(index), sequence().length];
  byId("position").textContent = count ? `${place + 1} of ${count}` : "No frame matches";
  Object.assign(byId("slider"), { max: Math.max(count - 1, 0), value: place });
  byId("previous").disabled = place <= 0;
  byId("next").disabled = place === count - 1;
  byId("play").disabled = count < 2 && !playback;
  byId("viewer").setAttribute("aria-busy", true);
  const codes = await Promise.all(frame.pictures.map(unpack));
  if (current !== index) return;
  drawn = new Map(frame.pictures.map((picture, n) => [picture.key, { picture, codes: codes[n] }]));
  paintViews();
  byId("viewer").setAttribute("aria-busy", false);
}

function reveal(index) {
  if (index === undefined) return undefined;
  byId("list").scrollTop = rows[index].offsetTop - byId("list").clientHeight / 2;
  return show(index);
}

function move(offset) {
  reveal(sequence()[sequence().indexOf(current) + offset]);
}

async function togglePlayback() {
  const own = (playback = playback ? null : Symbol());
  byId("play").textContent = own ? "Pause" : "Play";
  while (own && playback === own) {
    const pause = new Promise((resolve) => setTimeout(resolve, FRAME_MILLISECONDS));
    await Promise.all([reveal(sequence()[sequence().indexOf(current) + 1] ?? sequence()[0]), pause]);
  }
}

// Returns the frame among these that is nearest in time to the one on show.
function nearest(indices) {
  const gap = (index) => Math.abs(frames[index].time - frames[current].time);
  return [...indices].sort((one, other) => gap(one) - gap(other))[0];
}

function filter(wanted = current) {
  const words = byId("search").value.toLowerCase().split(/\s+/);
  listed = [];
  rows.forEach((row, index) => {
    const matches = words.every((word) => texts[index].includes(word));
    row.hidden = !matches || (byId("warned").checked && !frames[index].warnings.length);
    if (!row.hidden) listed.push(index);
  });
  reveal(listed.includes(wanted) ? wanted : (listed[0] ?? wanted));
}

function point(event) {
  const box = byId("canvas").getBoundingClientRect();
  pointer = { x: (event.clientX - box.left) / box.width, y: (event.clientY - box.top) / box.height };
  readOut();
}

shared.streams.forEach(({ name }, value) => {
  const onclick = () => reveal(nearest(listed.filter((index) => frames[index].stream === value)));
  byId("streams").append(element("button", { value, onclick }, name));
});
byId("range").append(...shared.percents.map((value) => element("option", { value }, `${value}%`)));
byId("range").onchange = ({ target }) => {
  Object.assign(streamOf(current).scales[chosenView()], { low: -target.value, high: Number(target.value) });
  paintViews();
};
rows.forEach((row, index) => (row.onclick = () => show(index)));
byId("previous").onclick = () => move(-1);
byId("next").onclick = () => move(1);
byId("play").onclick = togglePlayback;
byId("slider").oninput = ({ target }) => reveal(sequence()[target.value]);
byId("search").oninput = byId("warned").onchange = () => filter();
byId("canvas").onpointermove = byId("canvas").onpointerdown = point;
document.addEventListener("keydown", (event) => {
  const offset = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
  if (offset && !event.target.matches("#search, #slider, #range") && !event.altKey) move(offset);
});
for (const link of document.querySelectorAll("[data-frame]")) {
  link.onclick = () => {
    byId("search").value = "";
    filter(Number(link.dataset.frame));
  };
}
if (frames.length) filter(Math.max(frames.findIndex((frame) => frame.stream === 0), 0));
