// Draws the charts that charts.py describes. The report and the live page share it.
// Every text goes onto a canvas or into textContent, so none of it can become markup.
"use strict";

const MARGIN = { left: 62, right: 12, top: 8, bottom: 38 };
const INK = "#444b54", GRID = "#e6e9ed", SHADE = "rgba(120, 126, 136, 0.16)", BAR = "#c3c8cf";
const zooms = new Map(); // The visible range of each group of charts that zoom together.
const charts = new Set();

// A long series comes as 16-bit levels in base64, in which the highest means a gap.
function unpack(values) {
  if (Array.isArray(values)) return Float64Array.from(values, (each) => each ?? NaN);
  const bytes = Uint8Array.from(atob(values.levels), (each) => each.charCodeAt(0));
  return Float64Array.from(new Uint16Array(bytes.buffer), (level) =>
    level === 65535 ? NaN : values.least + level * values.step);
}

function ticks(least, most, count, log) {
  const found = [];
  if (log) {
    for (let power = Math.ceil(least); power <= most; power++) found.push(power);
    return found;
  }
  const rough = (most - least) / count, unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * [1, 2, 5, 10].find((each) => each * unit >= rough * 0.999);
  for (let k = Math.ceil(least / step); k * step <= most && found.length < 30; k++) found.push(k * step);
  return found;
}

function label(value) {
  const size = Math.abs(value), rounded = Number(value.toPrecision(9));
  return size && (size < 1e-3 || size >= 1e6) ? rounded.toExponential() : String(rounded);
}

class Chart {
  constructor(figure) {
    this.caption = figure.appendChild(document.createElement("figcaption"));
    this.canvas = figure.appendChild(document.createElement("canvas"));
    this.canvas.setAttribute("role", "img");
    new ResizeObserver(() => this.draw()).observe(this.canvas);
    this.canvas.onpointerdown = (event) => this.press(event);
    this.canvas.onpointermove = (event) => this.move(event);
    this.canvas.onpointerup = () => this.release();
    this.canvas.onpointerleave = () => { this.readout.textContent = ""; };
    this.canvas.ondblclick = () => this.zoom(null);
    charts.add(this);
  }

  show(spec) {
    this.spec = spec;
    this.series = spec.series.map((each) => ({ ...each, values: unpack(each.values),
      band: each.band && each.band.map(unpack) }));
    const length = this.series[0].values.length, { values, start, step, log } = spec.x;
    this.x = values ? unpack(values) : Float64Array.from({ length }, (_, k) => start + k * step);
    if (log) this.x = this.x.map(Math.log10);
    this.caption.replaceChildren(spec.title);
    for (const each of this.series.filter((each) => each.label)) {
      const key = this.caption.appendChild(document.createElement("span"));
      key.textContent = each.label;
      key.className = "key";
      key.style.borderColor = each.colour;
    }
    this.readout = this.caption.appendChild(document.createElement("output"));
    this.canvas.setAttribute("aria-label", spec.title);
    this.canvas.classList.toggle("zooms", Boolean(spec.zoom));
    this.draw();
  }

  // The range of x, the indices that lie in it, and the range of what is drawn there.
  extent() {
    let [from, to] = zooms.get(this.spec.zoom) ?? [this.x[0], this.x.at(-1)];
    if (!(to > from)) [from, to] = [(from || 0) - 1, (from || 0) + 1];
    const first = Math.max(this.x.findIndex((each) => each >= from) - 1, 0);
    const last = Math.min(this.x.findLastIndex((each) => each <= to) + 1, this.x.length - 1);
    let [least, most] = this.spec.y.range ?? (this.spec.y.zero ? [0, 0] : [Infinity, -Infinity]);
    const drawn = this.series.flatMap((each) => [each.values, ...(each.band ?? [])]);
    for (const values of this.spec.y.range ? [] : drawn) {
      for (let k = first; k <= last; k++) {
        if (values[k] < least) least = values[k];
        if (values[k] > most) most = values[k];
      }
    }
    if (!(most >= least)) [least, most] = [0, 0];
    const room = 0.06 * (most - least) || 0.1 * Math.abs(most) || 1;
    return { from, to, first, last, least: least - room, most: most + room };
  }

  draw() {
    const width = this.canvas.clientWidth, height = this.canvas.clientHeight;
    if (!this.spec || !width) return;
    this.canvas.width = width * devicePixelRatio;
    this.canvas.height = height * devicePixelRatio;
    const pen = this.canvas.getContext("2d"), seen = this.extent();
    const box = { ...MARGIN, width: width - MARGIN.left - MARGIN.right,
      height: height - MARGIN.top - MARGIN.bottom };
    const across = (x) => box.left + box.width * (x - seen.from) / (seen.to - seen.from);
    const up = (y) => box.top + box.height * (seen.most - y) / (seen.most - seen.least);
    this.valueAt = (pixel) => seen.from + (seen.to - seen.from) * (pixel - box.left) / box.width;
    pen.scale(devicePixelRatio, devicePixelRatio);
    this.drawAxes(pen, box, seen, across, up);
    pen.beginPath();
    pen.rect(box.left, box.top, box.width, box.height);
    pen.clip();
    pen.fillStyle = BAR;
    for (const [from, to, height] of this.spec.bars ?? []) {
      pen.fillRect(across(from), box.top + box.height, across(to) - across(from) - 1, -height * box.height / 4);
    }
    for (const each of this.series) this.drawSeries(pen, each, seen, across, up);
    const along = (x) => across(this.spec.x.log ? Math.log10(x) : x);
    const shades = (this.spec.shades ?? []).map(([from, to, text]) => [along(from), along(to), text]);
    for (const [from, to, text] of this.drag ? [...shades, this.drag] : shades) {
      pen.fillStyle = SHADE;
      pen.fillRect(from, box.top, to - from, box.height);
      pen.fillStyle = INK;
      pen.textAlign = "left";
      if (text && pen.measureText(text).width < to - from - 6) {
        pen.fillText(text, Math.max(from, box.left) + 4, box.top + 9);
      }
    }
  }

  drawAxes(pen, box, seen, across, up) {
    const { x, y } = this.spec, bottom = box.top + box.height;
    Object.assign(pen, { font: "11px system-ui, sans-serif", textBaseline: "middle" });
    const mark = (text, left, top, line) => {
      pen.fillStyle = GRID;
      pen.fillRect(...line);
      pen.fillStyle = INK;
      pen.fillText(text, left, top);
    };
    pen.textAlign = "right";
    for (const each of ticks(seen.least, seen.most, Math.max(box.height / 22, 3))) {
      mark(label(each), box.left - 5, up(each), [box.left, up(each), box.width, 1]);
    }
    pen.textAlign = "center";
    for (const each of ticks(seen.from, seen.to, Math.max(box.width / 50, 4), x.log)) {
      mark(label(x.log ? 10 ** each : each), across(each), bottom + 11, [across(each), box.top, 1, box.height]);
    }
    pen.fillText(x.label, box.left + box.width / 2, bottom + 28);
    pen.save();
    pen.rotate(-Math.PI / 2);
    pen.fillText(y.label, -box.top - box.height / 2, 8, box.height + 10);
    pen.restore();
  }

  drawSeries(pen, { values, band, colour, dashed }, { first, last }, across, up) {
    Object.assign(pen, { strokeStyle: colour, fillStyle: colour, lineWidth: 1.3, lineJoin: "round" });
    if (band) {
      pen.beginPath();
      for (let k = first; k <= last; k++) pen.lineTo(across(this.x[k]), up(band[0][k]));
      for (let k = last; k >= first; k--) pen.lineTo(across(this.x[k]), up(band[1][k]));
      pen.globalAlpha = 0.2;
      pen.fill();
      pen.globalAlpha = 1;
    }
    pen.setLineDash(dashed ? [5, 4] : []);
    pen.beginPath();
    // A pixel's column of samples is drawn by its extremes, so that no spike is lost.
    let joined = false;
    for (let k = first; k <= last;) {
      const pixel = across(this.x[k]);
      let least = Infinity, most = -Infinity;
      do {
        if (values[k] < least) least = values[k];
        if (values[k] > most) most = values[k];
      } while (++k <= last && across(this.x[k]) < pixel + 0.5);
      if (most >= least) {
        if (!joined) pen.moveTo(pixel - 0.5, up(least));
        pen.lineTo(pixel, up(least));
        pen.lineTo(pixel, up(most));
      }
      joined = most >= least;
    }
    pen.stroke();
  }

  press(event) {
    if (!this.spec.zoom) return;
    this.drag = [event.offsetX, event.offsetX];
    this.canvas.setPointerCapture(event.pointerId);
  }

  move(event) {
    if (this.drag) {
      this.drag[1] = event.offsetX;
      this.draw();
    }
    const wanted = this.valueAt(event.offsetX), k = this.x.findIndex((each) => each >= wanted);
    const short = (value) => Number(value.toPrecision(4));
    this.readout.textContent = k < 0 ? "" : `at ${short(this.spec.x.log ? 10 ** this.x[k] : this.x[k])}: ` +
      this.series.map((each) => short(each.values[k])).join(", ");
  }

  release() {
    const drag = this.drag;
    this.drag = null;
    if (drag && Math.abs(drag[1] - drag[0]) > 4) this.zoom(drag.map(this.valueAt).sort((a, b) => a - b));
    else this.draw();
  }

  zoom(range) {
    if (!this.spec.zoom) return;
    zooms.set(this.spec.zoom, range);
    for (const each of charts) if (each.spec?.zoom === this.spec.zoom) each.draw();
  }
}
