// Asks for the fleet's state twice a second, and shows it. All of the fleet's words are set as text.
"use strict";

const INTERVAL = 500, OPEN_AT_FIRST = 8;
const byId = (id) => document.getElementById(id);
const overview = { output: new Chart(byId("output")), error: new Chart(byId("error")) };
const cards = new Map();
const chosen = { output: "", shown: "", link: null }; // `link` is opened once its card is there.

function element(tag, className = "", text = "") {
  return Object.assign(document.createElement(tag), { className, textContent: text });
}

// Text that is left alone stays selected.
function write(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

// An input's curve, and with it a chart, may come and go.
function keepCharts(card, count) {
  while (card.charts.length < count) card.charts.push(new Chart(card.row.appendChild(element("figure"))));
  while (card.charts.length > count) {
    charts.delete(card.charts.pop());
    card.row.lastChild.remove();
  }
}

function makeCard(name, open) {
  const card = { box: element("details"), tag: element("span"), figures: element("span", "note"),
    answer: element("p", "answer"), controller: element("p", "controller"),
    row: element("div", "row"), charts: [] };
  const summary = element("summary");
  summary.append(element("b", "", name), " ", card.tag, " ", card.figures);
  keepCharts(card, 2);
  card.box.append(summary, card.answer, card.controller, card.row);
  card.box.open = open;
  return card;
}

function showInputs(inputs) {
  const names = new Set(inputs.map((each) => each.name));
  for (const [name, card] of cards) {
    if (names.has(name)) continue;
    card.box.remove();
    keepCharts(card, 0);
    cards.delete(name);
  }
  inputs.forEach((input, place) => {
    if (!cards.has(input.name)) cards.set(input.name, makeCard(input.name, place < OPEN_AT_FIRST));
    const card = cards.get(input.name), there = byId("inputs").children[place];
    if (there !== card.box) byId("inputs").insertBefore(card.box, there ?? null);
    card.tag.className = `tag ${input.tone}`;
    write(card.tag, input.verdict);
    write(card.figures, input.figures);
    write(card.answer, input.answer);
    write(card.controller, input.controller ?? "");
    if (input.charts) keepCharts(card, input.charts.length);
    input.charts?.forEach((spec, k) => card.charts[k].show(spec));
  });
}

function showNodes(nodes) {
  const rows = byId("nodes"), keys = ["name", "level", "rate", "lag", "traffic", "message"];
  while (rows.children.length > nodes.length) rows.lastChild.remove();
  nodes.forEach((node, place) => {
    const row = rows.children[place] ?? rows.insertRow();
    keys.forEach((key, k) => {
      const cell = row.cells[k]?.firstChild ?? row.insertCell().appendChild(element("span"));
      write(cell, node[key] ?? "");
      if (key === "level") cell.className = `tag ${{ ok: "good", warn: "wait" }[node.level] ?? "bad"}`;
    });
  });
}

function showNotices(notices) {
  if (byId("notices").textContent === notices.join("")) return;
  byId("notices").replaceChildren(...notices.map((text) => element("p", "warning", text)));
}

function inSight([, { box }]) {
  const { top, bottom } = box.getBoundingClientRect();
  return box.open && bottom > -innerHeight && top < 2 * innerHeight;
}

async function ask() {
  const query = new URLSearchParams([...cards].filter(inSight).map(([name]) => ["drawn", name]));
  query.set("output", chosen.output);
  try {
    return await (await fetch(`state?${query}`, { signal: AbortSignal.timeout(4000) })).json();
  } catch {
    return null;
  }
}

function showChoice(output) {
  if (output !== chosen.shown) showInputs([]);
  chosen.shown = output;
  byId("chosen").hidden = !output;
  write(byId("chosen"), `Output ${output}`);
}

// A link that is not there, as where an input acts only by way of another output, opens its output.
function openLink() {
  if (chosen.link === null || chosen.shown !== chosen.output) return;
  const box = cards.get(chosen.link)?.box;
  for (const card of box ? cards.values() : []) card.box.open = card.box === box;
  (box ?? byId("chosen")).scrollIntoView();
  chosen.link = null;
}

async function refresh() {
  const state = await ask();
  setTimeout(refresh, INTERVAL);
  document.body.classList.toggle("lost", !state);
  showNotices(state?.notices ?? ["misoid view does not answer, so what is below is out of date."]);
  if (!state) return;
  write(byId("fleet"), state.fleet);
  write(byId("summary"), state.summary);
  showNetwork(byId("network"), state.picture, (output, link) => Object.assign(chosen, { output, link }));
  showChoice(state.output);
  for (const [name, chart] of Object.entries(overview)) {
    byId(name).hidden = !state.charts[name];
    if (state.charts[name]) chart.show(state.charts[name]);
  }
  showInputs(state.inputs);
  showNodes(state.nodes);
  openLink();
}

refresh();
