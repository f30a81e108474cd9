// Finding images by what a user types: dates as people write them, and any other words.

const MONTHS = "january february march april may june july august september october november december".split(" ");
const NUMERIC_DATE = /^(\d\d?)[./](\d\d?)(?:[./](\d{4})?)?$/;
const YEAR_FIRST = /^(\d{4})[-./](\d\d?)(?:[-./](\d\d?))?$/;

const searchable = images.map((image) => {
  const [year, month, day] = image.start.slice(0, 10).split("-").map(Number);
  const times = [image.start, image.start.replace(" ", "T"), image.start.replace(" ", "T").replace(/[-:]/g, "")];
  const words = [...times, image.configuration, shared.streams[image.stream].name, image.quality, image.file];
  return { year, month, day, text: [...words, ...textsOf(image, "reasons")].join(" ").toLowerCase() };
});

const wordsOf = (query) => query.toLowerCase().split(/[\s,]+/).filter((word) => word && !["of", "the", "utc"].includes(word));
const monthOf = (word) => (word.length < 3 ? 0 : 1 + MONTHS.findIndex((name) => name.startsWith(word.replace(/\.$/, ""))));

// Returns the test for one word. Beside the name of a month, a small number is a day.
function testFor(word, hasMonth) {
  const isOn = (each, year, month, day) => each.month === +month && (!day || each.day === +day) && (!year || each.year === +year);
  let parts;
  if (monthOf(word)) return (each) => each.month === monthOf(word);
  if (hasMonth && /^\d\d?(st|nd|rd|th|\.)?$/.test(word)) return (each) => each.day === parseInt(word, 10);
  if (hasMonth && /^\d{4}$/.test(word)) return (each) => each.year === Number(word);
  if ((parts = YEAR_FIRST.exec(word)) && +parts[2] && +(parts[3] ?? 1)) return (each) => isOn(each, ...parts.slice(1));
  if ((parts = NUMERIC_DATE.exec(word))) {
    // 3/4 is a day in March to some and one in April to others, so it finds both.
    const [, first, second, year] = parts;
    return (each) => isOn(each, year, first, second) || isOn(each, year, second, first);
  }
  return (each) => each.text.includes(word);
}

// Returns the numbers of the images that match every word.
function search(query) {
  const words = wordsOf(query.replace(/\b(\d\d?)-?([a-z]{3,9})(?:-?(\d{4}))?\b/gi, splitAtMonth));
  const tests = words.map((word) => testFor(word, words.some(monthOf)));
  return [...images.keys()].filter((index) => tests.every((test) => test(searchable[index])));
}

// Turns 13-Mar-2026 and 13mar into separate words.
function splitAtMonth(whole, day, name, year = "") {
  return monthOf(name.toLowerCase()) ? `${day} ${name} ${year}` : whole;
}
