// A chart is made when it first comes near the screen, so that a hundred inputs open at once.
"use strict";

const specs = JSON.parse(document.getElementById("charts").textContent);
const waiting = new Set(document.querySelectorAll("figure[data-chart]"));

function reveal(figure) {
  if (waiting.delete(figure)) new Chart(figure).show(specs[figure.dataset.chart]);
}

const watcher = new IntersectionObserver(
  (entries) => entries.filter((each) => each.isIntersecting).forEach((each) => reveal(each.target)),
  { rootMargin: "2000px" });
waiting.forEach((figure) => watcher.observe(figure));
addEventListener("beforeprint", () => [...waiting].forEach(reveal));

// A link that is not there, as where an input acts only by way of another output, opens its output.
function openLink(output, source) {
  const section = [...document.querySelectorAll("details.output")].find((each) => each.dataset.name === output);
  const link = [...section.querySelectorAll("details.link")].find((each) => each.dataset.name === source);
  section.open = (link ?? section).open = true;
  (link ?? section).scrollIntoView();
}

const picture = document.getElementById("picture");
if (picture) showNetwork(document.getElementById("network"), JSON.parse(picture.textContent), openLink);
