// Shows the tables and the drawing that picture.py describes. The report and the live page share it.
// Every text goes into textContent, so none of it can become markup.
"use strict";

const HEALTH = { ok: "good", warn: "wait", error: "bad", stale: "bad" };
const BOX = { head: 28, row: 19 };

// Shapes are described as [tag, attributes, text or children]. An element that is there already is
// kept and brought up to date, so that a click which is under way, or the focus, is not lost.
function patch(parent, shapes, space = "http://www.w3.org/1999/xhtml") {
  shapes = shapes.filter(Boolean);
  while (parent.children.length > shapes.length) parent.lastElementChild.remove();
  shapes.forEach(([tag, attributes, content = []], place) => {
    const own = tag === "svg" ? "http://www.w3.org/2000/svg" : space;
    let target = parent.children[place];
    const kind = [tag, ...Object.keys(attributes), typeof content].join();
    if (target?.kind !== kind) {
      const fresh = Object.assign(document.createElementNS(own, tag), { kind });
      if (target) target.replaceWith(fresh); else parent.append(fresh);
      target = fresh;
    }
    for (const [key, value] of Object.entries(attributes)) {
      if (target.getAttribute(key) !== String(value)) target.setAttribute(key, value);
    }
    if (typeof content !== "string") patch(target, content, own);
    else if (target.textContent !== content) target.textContent = content;
  });
}

const opens = (output, source = "") => ({ "data-output": output, "data-source": source, tabindex: 0, role: "button" });
const shortened = (text, most) => (text.length > most ? `…${text.slice(1 - most)}` : text);
const dot = (health, cx, cy) => health &&
  ["circle", { class: `dot ${HEALTH[health]}`, cx, cy, r: 4.5 }, [["title", {}, `node: ${health}`]]];

function tableOf({ title, inputs, rows, note }) {
  const head = ["tr", {}, [["th", {}, ""], ...inputs.map((name) => ["th", {}, name])]];
  const cell = (output) => (each, k) => ["td", {}, [each &&
    ["span", { class: `tag ${each.tone}`, title: each.title, ...opens(output, inputs[k]) }, each.text]]];
  const body = rows.map(({ output, cells }) => ["tr", {}, [["th", {}, output], ...cells.map(cell(output))]]);
  return ["section", {}, [
    ["h2", {}, `${title[0].toUpperCase()}${title.slice(1)}s`],
    rows.length && ["div", { class: "scrolls gains" }, [["table", {}, [head, ...body]]]],
    ["p", { class: "note" }, note]]];
}

function arrowOf({ source, output, gain, tone, title, ends: [x1, y1, x2, y2], label: [x, y] }) {
  const turn = Math.atan2(y2 - y1, x2 - x1) * 180 / Math.PI, width = 7 * gain.length + 6;
  return ["g", { class: `link ${tone}`, ...opens(output, source) }, [
    ["title", {}, title], ["line", { x1, y1, x2, y2 }],
    ["path", { d: "M0 0L-9 4.5V-4.5Z", transform: `translate(${x2} ${y2}) rotate(${turn})` }],
    ["rect", { x: x - width / 2, y: y - 9, width, height: 18, rx: 9 }],
    ["text", { x, y: y + 4, "text-anchor": "middle" }, gain]]];
}

function boxOf({ name, is_output, title, health, place: [x, y, width, height], rows, more }) {
  const top = (k) => BOX.head + BOX.row * k - 2, inset = health ? 20 : 8;
  const rowOf = (row, k) => ["g", { class: `link ${row.tone}`, ...opens(name, row.source) }, [
    ["title", {}, row.title], ["rect", { x: 3, y: top(k), width: width - 6, height: BOX.row - 2, rx: 4 }],
    dot(row.health, 11, top(k) + 8.5),
    ["text", { x: inset, y: top(k) + 13 }, shortened(row.source, 15 - row.gain.length)],
    ["text", { x: width - 7, y: top(k) + 13, "text-anchor": "end" }, row.gain]]];
  return ["g", { transform: `translate(${x} ${y})` }, [
    ["g", is_output ? { class: "box", ...opens(name) } : { class: "box input" }, [
      ["title", {}, title], ["rect", { width, height, rx: 6 }], dot(health, 11, 14),
      ["text", { x: inset, y: 18.5 }, shortened(name, 14)]]],
    ...rows.map(rowOf), more && ["text", { x: 8, y: top(rows.length) + 13 }, `and ${more} more`]]];
}

function drawingOf({ size: [width, height], boxes, arrows }) {
  const tones = [["good", "good"], ["wait", "still learning"], ["idle", "no effect"], ["bad", "needs attention"]];
  const dots = boxes.some((each) => each.health) ? " A dot is the health of a signal's node." : "";
  const style = `width: ${width}px; max-width: max(100%, ${0.7 * width}px)`;
  return ["section", {}, [["h2", {}, "Network"],
    ["div", { class: "scrolls" }, [["svg", { viewBox: `0 0 ${width} ${height}`, style },
      [["g", {}, boxes.map(boxOf)], ["g", {}, arrows.map(arrowOf)]]]]],
    ["p", { class: "note legend" }, [...tones.map(([tone, text]) => ["span", { class: `tag ${tone}` }, text]),
      ["span", {}, `Each arrow, and each row in a box, is a link with its own gain. Click one to open it.${dots}`]]]]];
}

// `open` is called with an output, and the source of one of its links or "".
function showNetwork(parent, picture, open) {
  const [gains, ...others] = picture?.tables.map(tableOf) ?? [];
  patch(parent, picture ? [gains, drawingOf(picture), ...others] : []);
  parent.onclick = parent.onkeydown = (event) => {
    const chosen = event.target.closest("[data-output]");
    if (chosen && (event.type === "click" || event.key === "Enter")) open(chosen.dataset.output, chosen.dataset.source);
  };
}
