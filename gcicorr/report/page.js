// The frame viewer and the table's filter. Text from files only ever becomes text nodes.
"use strict";

const byId = (id) => document.getElementById(id);
const frames = JSON.parse(byId("data").textContent);
const rows = [...document.querySelectorAll("#list tbody tr")];
const texts = rows.map((row) => [...row.cells].map((cell) => cell.textContent).join(" ").toLowerCase());
let listed = rows.map((_, index) => index);
let current = 0;

function element(tag, className, ...children) {
  const node = Object.assign(document.createElement(tag), { className });
  node.append(...children);
  return node;
}

function tick(axis, share, label) {
  const node = element("span", share > 0.99 ? `${axis} last` : axis, label);
  node.style[axis === "x" ? "left" : "bottom"] = `${100 * share}%`;
  return node;
}

function axisTicks(reach) {
  const step = [1, 2, 5, 10, 20, 50, 100].find((size) => reach / size < 3) ?? reach;
  const radii = [-2, -1, 0, 1, 2].map((n) => n * step).filter((radius) => Math.abs(radius) < reach);
  return ["x", "y"].flatMap((axis) => radii.map((radius) => tick(axis, (radius / reach + 1) / 2, radius)));
}

function colourBar(colours, ticks) {
  const label = (rayleigh) => (rayleigh >= 1000 && rayleigh % 100 === 0 ? `${rayleigh / 1000}k` : rayleigh);
  const marks = ticks.map(([share, rayleigh]) => tick("x", share, label(rayleigh)));
  return element("div", `bar ${colours}`, ...marks, tick("y", 0.5, "R"));
}

function panel([title, source, reach, colours, ticks]) {
  const image = Object.assign(element("img", colours), { src: source, alt: title });
  const plot = element("div", "plot", image, ...axisTicks(reach));
  const bar = ticks.length ? [colourBar(colours, ticks)] : [];
  return element("figure", "", element("figcaption", "", title), plot, ...bar);
}

function fact([name, value]) {
  return element("div", "", element("dt", "", name), element("dd", "", value));
}

function show(index) {
  const frame = frames[index];
  rows[current].classList.remove("current");
  rows[index].classList.add("current");
  current = index;
  byId("frame-title").textContent = frame.title;
  byId("frame-file").textContent = frame.file;
  byId("panels").replaceChildren(...frame.pictures.map(panel));
  byId("frame-facts").replaceChildren(...frame.facts.map(fact));
  for (const name of ["warnings", "references"]) {
    byId(`frame-${name}`).replaceChildren(...frame[name].map((text) => element("li", "", text)));
  }
  const place = listed.indexOf(index);
  byId("position").textContent = listed.length ? `${place + 1} of ${listed.length}` : "No frame matches";
  byId("previous").disabled = place <= 0;
  byId("next").disabled = place === listed.length - 1;
}

function reveal(index) {
  show(index);
  byId("list").scrollTop = rows[index].offsetTop - byId("list").clientHeight / 2;
}

function move(offset) {
  const index = listed[listed.indexOf(current) + offset];
  if (index !== undefined) reveal(index);
}

function filter() {
  const words = byId("search").value.toLowerCase().split(/\s+/);
  const onlyWarned = byId("warned").checked;
  listed = [];
  rows.forEach((row, index) => {
    const matches = words.every((word) => texts[index].includes(word));
    row.hidden = !matches || (onlyWarned && !frames[index].warnings.length);
    if (!row.hidden) listed.push(index);
  });
  reveal(listed.includes(current) ? current : (listed[0] ?? current));
}

rows.forEach((row, index) => row.addEventListener("click", () => show(index)));
byId("previous").addEventListener("click", () => move(-1));
byId("next").addEventListener("click", () => move(1));
byId("search").addEventListener("input", filter);
byId("warned").addEventListener("change", filter);
document.addEventListener("keydown", (event) => {
  const offset = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
  if (offset && event.target !== byId("search") && !event.altKey) move(offset);
});
for (const link of document.querySelectorAll("[data-frame]")) {
  link.addEventListener("click", () => {
    byId("search").value = "";
    current = Number(link.dataset.frame);
    document.querySelector("tr.current").classList.remove("current");
    filter();
  });
}
filter();
