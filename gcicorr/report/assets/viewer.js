// Choosing the image on show: by the controls, the list, a link, or the page's address.

const PLAY_MILLISECONDS = 160;
const MAX_ROWS = 200; // A table of thousands would take seconds to lay out.

let current = Math.max(images.findIndex((image) => image.stream === 0), 0);
let listed = [...images.keys()]; // The images that pass the filters.
let subset = null; // The images of one finding or warning, while the list is held to them.
let playback = null;

const sequence = (stream = images[current].stream) => listed.filter((index) => images[index].stream === stream);
const addressOf = (index, view) => `#image=${encodeURIComponent(images[index].id)}&view=${encodeURIComponent(view)}`;

const heads = [...byId("list").querySelectorAll("th")].map((head) => head.textContent.trim());
let rows = new Map(); // The list's row for each image that has one.

function rowOf(index) {
  const image = images[index];
  const values = [
    element("button", { className: "link" }, image.start),
    image.configuration,
    badge(image.quality),
    image.usable,
    number(image.exposure, 6),
    image.radiance ? number(image.radiance) : "",
    `${image.filled.toFixed(2)}%`,
    image.warnings.length || "",
    image.file,
  ];
  const row = element("tr", { onclick: () => openImage(index) }, ...values.map((value) => element("td", {}, value)));
  [...row.cells].forEach((cell, column) => (cell.dataset.label = heads[column]));
  return row;
}

// Lists the images that pass the filters, or of very many those round the one on show.
function fillList() {
  const first = Math.max(Math.min(listed.indexOf(current) - MAX_ROWS / 2, listed.length - MAX_ROWS), 0);
  rows = new Map(listed.slice(first, first + MAX_ROWS).map((index) => [index, rowOf(index)]));
  rows.get(current)?.classList.add("current");
  byId("list").querySelector("tbody").replaceChildren(...rows.values());
}

function show(index) {
  rows.get(current)?.classList.remove("current");
  current = index;
  if (!rows.has(index)) fillList();
  rows.get(index)?.classList.add("current");
  byId("list").scrollTop = rows.get(index)?.offsetTop - byId("list").clientHeight / 2;
  describe(images[index]);
  updateControls();
  return stageImage(images[index]);
}

// Shows an image, and makes the address name it. The browser's history gets no new entry.
function step(index) {
  if (index === undefined) return;
  show(index);
  history.replaceState("visited", "", addressOf(index, stage.view));
}

// Shows an image and scrolls to it. The browser's Back button returns to where the user was.
function openImage(index, view = stage.view) {
  const address = addressOf(index, view);
  if (address !== location.hash) history.pushState("visited", "", address);
  followAddress();
}

// Shows the image that the address names, if it names one, and says whether it did.
function followAddress(scroll = true) {
  const wanted = new URLSearchParams(location.hash.slice(1));
  if (!wanted.has("image")) return false;
  const index = images.findIndex((image) => image.id === wanted.get("image"));
  if (index < 0) {
    byId("frames").prepend(element("p", { className: "banner", id: "missing" }, `This page has no image ${wanted.get("image")}.`));
    return false;
  }
  byId("missing")?.remove();
  stage.view = wanted.get("view") ?? stage.view;
  if (!listed.includes(index)) clearFilters();
  show(index);
  if (scroll) {
    byId("viewer").scrollIntoView();
    byId("viewer").focus({ preventScroll: true });
  }
  return true;
}

function describe(image) {
  const items = (name) => textsOf(image, name).map((text) => element("li", { className: name }, text));
  const usable = image.usable === "none" ? "No radius is vouched for." : `Usable radii: ${image.usable}.`;
  byId("frame-title").textContent = image.title;
  byId("frame-file").textContent = image.file;
  byId("large").dataset.quality = image.quality;
  byId("verdict").replaceChildren(
    element("p", {}, badge(image.quality), ` ${usable}`),
    element("ul", {}, ...["reasons", "warnings", "notes"].flatMap(items)),
  );
  const groups = new Map([["Systematic errors", textsOf(image, "errors").map((text, n) => [text, image.sizes[n]])]]);
  shared.keywords.forEach(([group, label], n) => {
    if (image.measured[n]) groups.set(group, [...(groups.get(group) ?? []), [label, image.measured[n]]]);
  });
  groups.set(`References, with settings ${image.settings}`, textsOf(image, "references").map((text) => [text, ""]));
  const cells = ([label, text]) => [element("dt", {}, label), element("dd", {}, text)];
  const list = ([name, facts]) => element("div", {}, element("b", {}, name), element("dl", {}, ...facts.flatMap(cells)));
  byId("frame-facts").replaceChildren(...[...groups].filter(([, facts]) => facts.length).map(list));
}

function updateControls() {
  const own = sequence();
  const place = own.indexOf(current);
  for (const button of byId("streams").children) {
    button.setAttribute("aria-pressed", Number(button.value) === images[current].stream);
    button.disabled = !sequence(Number(button.value)).length;
  }
  const name = shared.streams[images[current].stream].name;
  byId("position").textContent = own.length ? `${place + 1} of ${own.length}` : `No image of ${name} matches`;
  Object.assign(byId("slider"), { max: Math.max(own.length - 1, 0), value: place });
  // A button that is disabled would lose the keyboard's focus.
  byId("previous").setAttribute("aria-disabled", place <= 0);
  byId("next").setAttribute("aria-disabled", place === own.length - 1);
  byId("play").disabled = own.length < 2 && !playback;
  byId("frame-title").href = addressOf(current, stage.view);
}

function applyFilters() {
  const isDoubted = (image) => image.quality !== "good" || image.warnings.length;
  listed = search(byId("search").value).filter(
    (index) => (!subset || subset.has(index)) && (!byId("warned").checked || isDoubted(images[index])),
  );
  fillList();
  byId("subset").hidden = !subset;
  const matches = `${listed.length < images.length ? `${number(listed.length, 9)} of ` : ""}${counted(images.length, "image")}`;
  byId("matches").value = matches + (listed.length > MAX_ROWS ? `; the list has the ${MAX_ROWS} round the one on show` : "");
}

function clearFilters() {
  [byId("search").value, byId("warned").checked, subset] = ["", false, null];
  applyFilters();
}

// The camera stays as it is, unless the user has typed the name of another.
function refilter() {
  applyFilters();
  const namesCamera = wordsOf(byId("search").value).some((word) => shared.streams.some(({ channel }) => word.includes(channel.toLowerCase())));
  const choice = sequence().length || !namesCamera ? sequence() : listed;
  if (choice.length && !choice.includes(current)) step(choice[0]);
  else updateControls();
}

const move = (offset) => step(sequence()[sequence().indexOf(current) + offset]);

async function togglePlayback() {
  const own = (playback = playback ? null : Symbol());
  byId("play").textContent = own ? "Pause" : "Play";
  if (!own) step(current);
  while (own && playback === own) {
    const pause = new Promise((resolve) => setTimeout(resolve, PLAY_MILLISECONDS));
    await Promise.all([show(sequence()[sequence().indexOf(current) + 1] ?? sequence()[0] ?? current), pause]);
  }
}

shared.streams.forEach(({ name }, value) => {
  const onclick = () => step(nearest(sequence(value), images[current].time));
  byId("streams").append(element("button", { value, onclick }, name));
});
byId("views").onclick = ({ target }) => {
  stage.view = target.closest("button")?.value ?? stage.view;
  step(current);
};
byId("previous").onclick = () => move(-1);
byId("next").onclick = () => move(1);
byId("play").onclick = togglePlayback;
byId("slider").oninput = ({ target }) => step(sequence()[target.value]);
byId("search").oninput = byId("warned").onchange = refilter;
byId("subset").onclick = () => (clearFilters(), updateControls());
byId("viewer").onkeydown = (event) => {
  const offset = { ArrowLeft: -1, ArrowRight: 1, PageUp: -1, PageDown: 1 }[event.key];
  if (!offset || event.altKey || event.ctrlKey || event.metaKey || event.target.matches("input, select")) return;
  if (event.key.startsWith("Page") && event.target !== byId("canvas")) return;
  event.preventDefault();
  move(offset);
};
for (const button of document.querySelectorAll("[data-images]")) {
  button.onclick = () => {
    const numbers = button.dataset.images.split(",").map(Number);
    clearFilters();
    subset = new Set(numbers);
    byId("subset").textContent = `✕ Only those like: ${button.dataset.remark}`;
    applyFilters();
    openImage(numbers[0]);
  };
}
// On Back, the browser restores the scroll. An address that was typed or followed has no state yet.
addEventListener("popstate", ({ state }) => followAddress(!state));
applyFilters();
if (!followAddress()) show(current);
