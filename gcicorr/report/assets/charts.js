// Drawing each chart of charts.py with plotly.js, once it comes into view.
"use strict";

const MAX_MARKED = 250; // With more points than this in view, a curve has no markers or bars.
const WIDE_BAR = 4; // A point whose error is so many times its curve's median does not set the axis.
const SYMBOLS = ["circle", "circle-open", "x-thin-open"]; // For each degree of doubt.
const IS_TOUCH = matchMedia("(pointer: coarse)").matches;

const isoTime = (milliseconds) => new Date(milliseconds).toISOString().slice(0, -1);
// Plotly leaves the trailing zeros of a time out, down to the day.
const timeOf = (text) => Date.UTC(...text.split(/[-: T]/).map((part, n) => part - (n === 1)));
const escaped = (text) => text.replace(/[&<>]/g, (character) => `&#${character.charCodeAt(0)};`);
const median = (values) => [...values].sort((one, other) => one - other)[values.length >> 1];
const extent = (values) => values.reduce(([low, high], value) => [Math.min(low, value), Math.max(high, value)], [Infinity, -Infinity]);

// An axis is linear in these positions: milliseconds, logarithms, or else the values themselves.
const positionOf = (axis, value) => (axis.logarithmic ? Math.log10(Math.max(value, 1e-300)) : value);
const valueFrom = (axis, position) => (axis.logarithmic ? 10 ** position : position);
const plotted = (axis, value) => (axis.is_time && value !== null ? isoTime(value) : value);

// Returns a value with its error. It ends at the error's second digit, or at its own fifth.
function measurement(value, error) {
  if (!error) return number(value, 5);
  const step = 10 ** (Math.floor(Math.log10(error)) - 1);
  return `${number(Math.round(value / step) * step || 0, 5)} ± ${number(error, 2)}`;
}

function pointsOf(curve) {
  return curve.y.map((y, n) => ({
    x: curve.images ? images[curve.images[n]].time : curve.x[n],
    y,
    error: curve.error?.[n] ?? null,
    systematic: curve.systematic?.[n] ?? null,
    doubt: curve.doubt?.[n] ?? 0,
    image: curve.images?.[n],
  }));
}

function padded([low, high], minimum) {
  const margin = 0.06 * (high - low) || minimum;
  return [low - margin, high + margin];
}

// The library takes longer to start than the rest of the page, so it waits for the first chart.
let plotlyStarted;
async function startPlotly() {
  document.head.append(element("script", {}, await inflated(byId("packed-plotly").textContent).text()));
}

function keyOf({ colour, dash }) {
  if (!dash) return swatch(colour);
  return element("i", { className: "line", style: `border-top: 2px ${dash === "dot" ? "dotted" : "dashed"} ${colour}` });
}

class Chart {
  constructor(figure) {
    this.data = JSON.parse(figure.querySelector("script").textContent);
    this.curves = this.data.curves.map((curve) => ({ ...curve, points: pointsOf(curve), shown: true }));
    this.zoom = {};
    this.drags = !IS_TOUCH; // A finger that drags over a chart scrolls the page, until the user asks to zoom.
    this.plot = element("div", { className: "canvas" });
    this.remark = element("p", { className: "remark" });
    this.reset = element("button", { hidden: true, onclick: () => this.zoomTo({}) }, "Zoom out");
    const zoom = element("button", { hidden: !IS_TOUCH, ariaPressed: false }, "Drag to zoom");
    zoom.onclick = () => ((zoom.ariaPressed = this.drags = !this.drags), this.draw());
    const download = element("button", { className: "download", onclick: () => this.download() }, "Download CSV");
    figure.append(element("div", { className: "tools" }, this.reset, zoom, download), this.legend(), this.plot, this.remark);
  }

  legend() {
    const buttons = this.curves.filter(({ name }) => name).map((curve) => {
      const button = element("button", { ariaPressed: true }, keyOf(curve), curve.name);
      button.onclick = () => {
        button.ariaPressed = curve.shown = !curve.shown;
        for (const other of this.curves) if (!other.name && other.colour === curve.colour) other.shown = curve.shown;
        this.draw();
      };
      return button;
    });
    return element("div", { className: "keys" }, ...buttons);
  }

  async start() {
    await (plotlyStarted ??= startPlotly());
    await this.draw();
    this.plot.on("plotly_click", ({ points: [point] }) => this.open(point));
    this.plot.on("plotly_doubleclick", () => this.zoomTo({}));
    this.plot.on("plotly_relayout", (change) => {
      const range = (name) => {
        const ends = [0, 1].map((end) => change[`${name}axis.range[${end}]`]);
        if (ends.every((end) => end === undefined)) return this.zoom[name];
        return this.plot.layout[`${name}axis`].range.map((end) => (this.data[name].is_time ? timeOf(end) : end));
      };
      if (Object.keys(change).some((key) => key.includes("range["))) this.zoomTo({ x: range("x"), y: range("y") });
    });
    new ResizeObserver(() => this.plot.clientWidth !== this.plot.layout.width && this.draw()).observe(this.plot);
  }

  zoomTo(zoom) {
    this.zoom = zoom;
    this.reset.hidden = !(zoom.x || zoom.y);
    this.draw();
  }

  open(point) {
    const { cells, view } = this.data;
    if (cells) {
      const own = [...images.keys()].filter((index) => shared.streams[images[index].stream].name === cells.stream);
      const column = point.pointIndex[1];
      openImage(nearest(own, (cells.x[column] + cells.x[column + 1]) / 2), view);
    } else if (Number.isInteger(point.customdata)) openImage(point.customdata, view);
  }

  draw() {
    if (!window.Plotly) return undefined;
    const curves = this.curves.filter(({ shown }) => shown);
    const x = this.zoom.x ?? this.xRange();
    const y = this.zoom.y ?? this.yRange(curves, x);
    const traces = this.data.cells ? [this.heatmap()] : curves.flatMap((curve) => this.traces(curve, x, y));
    const doubts = new Set(curves.flatMap(({ points }) => points.filter((point) => point.y !== null).map(({ doubt }) => doubt)));
    this.remark.textContent = [
      doubts.has(1) && "○ in doubt",
      doubts.has(2) && "× bad image",
      traces.some(({ marker }) => marker?.symbol.some((name) => name.startsWith("triangle"))) && "△ off the scale",
      traces.some(({ meta }) => meta === "crowded") && "Zoom in for the error bars",
    ].filter(Boolean).join("\u2003");
    return Plotly.react(this.plot, traces, this.layout(x, y), { displayModeBar: false, doubleClick: false, showTips: false });
  }

  xRange() {
    const { x, cells } = this.data;
    if (x.limits || cells) return extent(x.limits ?? cells.x).map((value) => positionOf(x, value));
    return padded(extent(this.curves.flatMap(({ points }) => points.map((point) => positionOf(x, point.x)))), x.is_time ? 36e5 : 1);
  }

  // Returns a range that holds the points in view which can be trusted, so that a flawed one flattens nothing.
  yRange(curves, [left, right]) {
    const { x, y, level } = this.data;
    if (y.limits) return y.limits.map((value) => positionOf(y, value));
    const isInView = (point) => point.y !== null && (point.y > 0 || !y.logarithmic) && positionOf(x, point.x) >= left && positionOf(x, point.x) <= right;
    const ends = curves.flatMap((curve) => {
      const points = curve.points.filter(isInView);
      const lowestDoubt = extent(curve.points.filter((point) => point.y !== null).map(({ doubt }) => doubt))[0];
      const usual = median(points.map(({ error }) => error ?? 0));
      const trusted = points.filter(({ doubt, error }) => doubt === lowestDoubt && !(usual && error > WIDE_BAR * usual));
      const bar = y.logarithmic ? 0 : Math.min(usual, 0.5 * extent(trusted.map((point) => point.y)).reduce((low, high) => high - low) || usual);
      return trusted.flatMap((point) => [point.y - bar, point.y + bar]);
    });
    const positions = [...ends, ...(level === undefined ? [] : [level])].map((value) => positionOf(y, value));
    return positions.length ? padded(extent(positions), 0.05 * Math.abs(positions[0]) || 1) : [0, 1];
  }

  traces(curve, [left, right], range) {
    const { x, y } = this.data;
    const coordinates = (points) => ({ x: points.map((point) => plotted(x, point.x)), y: points.map((point) => point.y) });
    const line = { color: curve.colour, width: curve.look === "lines" ? 1.6 : 1, dash: curve.dash ?? "solid" };
    if (curve.look === "band") {
      const outline = curve.points.map((point) => ({ ...point, y: y.logarithmic ? Math.max(point.y, valueFrom(y, range[0] - 1)) : point.y }));
      return [{ ...coordinates(outline), mode: "none", fill: "toself", fillcolor: `${curve.colour}38`, hoverinfo: "skip" }];
    }
    const lowestDoubt = Math.min(extent(curve.points.map(({ doubt }) => doubt))[0], 1);
    const joined = curve.points.filter(({ doubt }) => doubt <= lowestDoubt);
    const inView = curve.points.filter((point) => point.y !== null && positionOf(x, point.x) >= left && positionOf(x, point.x) <= right);
    const inset = 0.025 * (range[1] - range[0]);
    const [low, high] = [range[0] + inset, range[1] - inset].map((position) => valueFrom(y, position));
    // A point beyond the axis stays at its edge, unless the user has chosen the range.
    const side = (point) => (this.zoom.y || !curve.images ? 0 : (point.y > high) - (point.y < low));
    const isCrowded = inView.length > MAX_MARKED && curve.look !== "markers";
    const marked = inView.filter((point) => (curve.look !== "lines" && !isCrowded) || point.doubt > lowestDoubt || side(point));
    const described = (points) => ({
      customdata: points.map((point) => point.image ?? null),
      text: points.map((point) => (point.y === null ? "" : this.hoverText(curve, point))),
      hovertemplate: "%{text}<extra></extra>",
    });
    const markers = {
      ...coordinates(marked.map((point) => (side(point) ? { ...point, y: side(point) > 0 ? high : low } : point))),
      ...described(marked),
      mode: "markers",
      marker: {
        color: curve.colour,
        size: marked.map((point) => (point.doubt || side(point) ? 8 : inView.length > MAX_MARKED ? 3 : 5.5)),
        symbol: marked.map((point) => ["triangle-down-open", SYMBOLS[point.doubt], "triangle-up-open"][side(point) + 1]),
        line: { width: marked.map((point) => (point.doubt || side(point) ? 1.4 : 0)) },
        opacity: 1,
      },
      error_y: {
        array: marked.map((point) => (side(point) ? null : point.error)),
        visible: Boolean(curve.error) && inView.length <= MAX_MARKED,
        color: `${curve.colour}88`,
        thickness: 1,
        width: 0,
      },
      meta: curve.error?.some(Boolean) && inView.length > MAX_MARKED ? "crowded" : "",
    };
    const hover = curve.look === "lines" || isCrowded ? described(joined) : { hoverinfo: "skip" };
    return curve.look === "markers" ? [markers] : [{ ...coordinates(joined), ...hover, mode: "lines", line }, markers];
  }

  hoverText(curve, point) {
    const { x, y } = this.data;
    const image = images[point.image];
    const value = `${y.label}: ${measurement(point.y, point.error)}`;
    const place = x.is_time ? `${isoTime(point.x).slice(0, 16).replace("T", " ")} UTC` : `${x.label}: ${number(point.x)}`;
    const reason = image && point.doubt && (textsOf(image, "reasons")[0] ?? "It was made with other settings.");
    const lines = [
      curve.name,
      value,
      point.systematic !== null && `Systematic error: ${number(point.systematic, 2)}`,
      image ? `${place}, mid-exposure` : place,
      ...(reason ? `${point.doubt > 1 ? "Bad" : "In doubt"}. ${reason}`.match(/\S.{0,40}(?=\s|$)|\S+/g) : []),
    ];
    return lines.filter(Boolean).map(escaped).join("<br>");
  }

  heatmap() {
    const { x, y, values, limit } = this.data.cells;
    const colours = shared.colours.signed;
    return {
      type: "heatmap",
      x: x.map(isoTime),
      y,
      z: values,
      zmin: -limit,
      zmax: limit,
      colorscale: colours.map((colour, n) => [n / (colours.length - 1), colour]),
      colorbar: { thickness: 10, ticksuffix: "%", outlinewidth: 0, xpad: 4 },
      hoverongaps: false,
      hovertemplate: "%{z:+.1f}% at %{y:.3r} Earth radii<br>%{x|%Y-%m-%d %H:%M} UTC<extra></extra>",
    };
  }

  layout(xRange, yRange) {
    const { x, y, level, cells } = this.data;
    const axis = (own, range) => ({
      title: { text: escaped(own.label), standoff: 6, font: { size: 12 } },
      type: own.is_time ? "date" : own.logarithmic ? "log" : "linear",
      range: range.map((position) => plotted(own, position)),
      ...(own.logarithmic && logarithmicTicks(range)),
      showgrid: !cells,
      gridcolor: "#e3e6ec",
      zeroline: false,
      ticks: "outside",
      ticklen: 3,
      automargin: true,
    });
    const rule = { type: "line", layer: "below", xref: "paper", x0: 0, x1: 1, y0: level, y1: level, line: { color: "#8b95a8", width: 1 } };
    return {
      width: this.plot.clientWidth,
      height: this.plot.clientHeight,
      margin: { l: 54, r: 10, t: 8, b: 44 },
      font: { family: "system-ui, sans-serif", size: 12, color: "#1c2230" },
      plot_bgcolor: cells ? "#d5d9e0" : "#fff",
      xaxis: axis(x, xRange),
      yaxis: axis(y, yRange),
      shapes: level === undefined ? [] : [rule],
      showlegend: false,
      hovermode: "closest",
      hoverlabel: { bgcolor: "#fff", font: { color: "#1c2230" }, align: "left" },
      dragmode: this.drags && "zoom",
    };
  }

  // Returns the heading and the rows of every number in the chart, whatever is hidden or out of view.
  table() {
    const { x, y, cells } = this.data;
    if (cells) {
      const row = (values, ring) => values.map((value, n) => [isoTime(cells.x[n]), isoTime(cells.x[n + 1]), cells.y[ring], cells.y[ring + 1], value]);
      return [["start", "end", "inner", "outer", "Change (%)"], ...cells.values.flatMap(row).filter((each) => each[4] !== null)];
    }
    const row = (curve, point) => [
      curve.name || y.label,
      plotted(x, point.x),
      point.y,
      point.error,
      point.systematic,
      images[point.image]?.id,
      images[point.image]?.quality,
    ];
    const lines = this.curves.filter(({ look }) => look !== "band");
    const heading = ["curve", x.is_time ? "time" : x.label, y.label || "value", "error", "systematic", "image", "quality"];
    const body = lines.flatMap((curve) => curve.points.filter((point) => point.y !== null).map((point) => row(curve, point)));
    const isUsed = heading.map((_, column) => column < 3 || body.some((each) => (each[column] ?? null) !== null));
    return [heading, ...body].map((each) => each.filter((_, column) => isUsed[column]));
  }

  download() {
    // A spreadsheet would run text that begins like a formula.
    const quoted = (text) => (/[",\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text);
    const cell = (value) => (typeof value === "string" ? quoted(value.replace(/^[=+@-]/, " $&")) : (value ?? ""));
    const text = this.table().map((row) => `${row.map(cell).join(",")}\n`).join("");
    const name = `${byId("simulated") ? "simulated " : ""}${this.data.caption}`.toLowerCase().replace(/[^a-z0-9]+/g, "_").replace(/_$/, "");
    const href = URL.createObjectURL(new Blob([text], { type: "text/csv" }));
    element("a", { href, download: `${name}.csv` }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60e3);
  }
}

// Returns round values for a logarithmic axis, written out in full.
function logarithmicTicks([low, high]) {
  const marks = high - low > 2.5 ? [1] : high - low > 1.2 ? [1, 2, 5] : [1, 1.5, 2, 3, 5, 7];
  const decades = Array.from({ length: Math.ceil(high) - Math.floor(low) + 1 }, (_, n) => 10 ** (Math.floor(low) + n));
  const tickvals = decades.flatMap((decade) => marks.map((mark) => mark * decade));
  return high - low < 0.5 ? {} : { tickvals, ticktext: tickvals.map((value) => number(value)) };
}

const waiting = new Map([...document.querySelectorAll("figure.chart")].map((figure) => [figure, new Chart(figure)]));

function startChart(figure) {
  waiting.get(figure)?.start().then(() => figure.classList.add("ready"));
  waiting.delete(figure);
}

const watcher = new IntersectionObserver(
  (entries) => entries.filter(({ isIntersecting }) => isIntersecting).forEach(({ target }) => startChart(target)),
  { rootMargin: "300px" },
);
for (const figure of waiting.keys()) watcher.observe(figure);
