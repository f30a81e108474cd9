// What the page's scripts share. Text from files only ever becomes text nodes.
"use strict";

const byId = (id) => document.getElementById(id);
const shared = JSON.parse(byId("shared").textContent);
const images = JSON.parse(byId("data").textContent);

function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

const numberFormats = [];
function number(value, digits = 4) {
  return (numberFormats[digits] ??= new Intl.NumberFormat("en", { maximumSignificantDigits: digits })).format(value);
}

const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
const badge = (quality) => element("span", { className: `badge ${quality}` }, quality);
const swatch = (colour) => element("i", { style: `background: ${colour}` });

// Returns an image's "reasons", "notes", "warnings", "errors" or "references".
const textsOf = (image, name) => image[name].map((place) => shared.texts[place]);

// Returns the bytes that were deflated and put in base64, as a Response.
function inflated(base64) {
  const text = atob(base64);
  const packed = new Uint8Array(text.length);
  for (let index = 0; index < text.length; index++) packed[index] = text.charCodeAt(index);
  return new Response(new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate")));
}

// Returns the image, among these numbers, that is nearest to a time.
function nearest(numbers, time) {
  const gap = (index) => Math.abs(images[index].time - time);
  return numbers.reduce((best, index) => (gap(index) < gap(best) ? index : best), numbers[0]);
}
