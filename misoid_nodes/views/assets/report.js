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
