// Turning a packed picture (see pictures.py) into numbers, and numbers into colours.

function pixelOf(hex) {
  const channels = [1, 3, 5].map((start) => parseInt(hex.slice(start, start + 2), 16));
  return new Uint32Array(Uint8Array.of(...channels, 255).buffer)[0];
}

const palettes = Object.fromEntries(Object.entries(shared.colours).map(([name, hexes]) => [name, hexes.map(pixelOf)]));
const blankPixel = pixelOf(shared.blank.colour);

// Returns the codes row by row, from the south.
async function unpack(picture) {
  const bytes = new Uint8Array(await inflated(picture.codes).arrayBuffer());
  const codes = new Int16Array(bytes.length / 2);
  for (let index = 0, last = 0; index < codes.length; last = codes[index++]) {
    codes[index] = last + bytes[index] + 256 * bytes[codes.length + index] - 128;
  }
  return codes;
}

function decode(picture, code) {
  if (code === shared.blank.code) return NaN;
  return picture.step ? picture.knee * Math.sinh(picture.step * code) : code;
}

// Returns the value at x Earth radii towards dusk and y towards north.
function valueAt(picture, codes, x, y) {
  const [column, row] = [x, y].map((radii) => Math.floor(((radii / picture.reach + 1) / 2) * picture.size));
  const inside = Math.min(column, row) >= 0 && Math.max(column, row) < picture.size;
  return inside ? decode(picture, codes[row * picture.size + column]) : NaN;
}

// Returns a value's place on a colour scale, from 0 to 1.
function fractionOf(scale, value) {
  const clipped = Math.min(Math.max(value, scale.low), scale.high);
  if (scale.logarithmic) return Math.log(clipped / scale.low) / Math.log(scale.high / scale.low);
  return (clipped - scale.low) / (scale.high - scale.low);
}

function paint(canvas, picture, codes, scale) {
  const { size } = picture;
  const image = new ImageData(size, size);
  const pixels = new Uint32Array(image.data.buffer);
  const known = new Uint32Array(2 ** 16);
  const colour = (value) => {
    if (Number.isNaN(value)) return blankPixel;
    if (picture.step) return palettes[scale.colours][Math.round(255 * fractionOf(scale, value))];
    return pixelOf(shared.classes.findLast(({ bits }) => !bits || value & bits).colour);
  };
  for (let row = 0; row < size; row++) {
    for (let column = 0; column < size; column++) {
      const code = codes[row * size + column];
      pixels[(size - 1 - row) * size + column] = known[code & 0xffff] ||= colour(decode(picture, code));
    }
  }
  canvas.width = canvas.height = size;
  canvas.getContext("2d").putImageData(image, 0, 0);
}
