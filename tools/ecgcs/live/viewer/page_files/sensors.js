// The list of sensors.
"use strict";

const IDLE_S = 10;
const MAX_LISTED = 200;
const ORDERS = {
  name: () => 0,
  heard: (a, b) => Math.floor(a.idle_s / IDLE_S) - Math.floor(b.idle_s / IDLE_S),
  loss: (a, b) => b.loss_percent - a.loss_percent,
  length: (a, b) => b.duration_s - a.duration_s,
};
const byName = new Intl.Collator("en", { numeric: true }).compare;

function durationText(seconds) {
  const [size, unit] = [[86400, "d"], [3600, "h"], [60, "min"]].find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${Math.round(seconds / size)} ${unit}`;
}

function stateOf(stream) {
  if (stream.ended) return "ended";
  if (!stream.runs) return "waiting";
  return stream.idle_s > IDLE_S ? `silent for ${durationText(stream.idle_s)}` : "live";
}

function listSensors(streams, selected) {
  const list = byId("sensors");
  const words = byId("search").value.trim().toLowerCase();
  const order = byId("sort").value;
  const found = streams.filter((stream) => stream.name.toLowerCase().includes(words));
  const listed = found.sort((a, b) => ORDERS[order](a, b) || byName(a.name, b.name)).slice(0, MAX_LISTED);
  while (list.children.length > listed.length) list.lastChild.remove();
  listed.forEach((stream, i) => {
    if (!list.children[i]) {
      const button = document.createElement("button");
      button.append(document.createElement("span"), document.createElement("small"));
      button.onclick = () => (location.hash = button.firstChild.textContent);
      list.appendChild(document.createElement("li")).append(button);
    }
    const button = list.children[i].firstChild;
    const detail = { loss: `${(stream.loss_percent ?? 0).toFixed(0)} % lost`, length: durationText(stream.duration_s) }[order];
    button.firstChild.textContent = stream.name;
    button.lastChild.textContent = detail ?? stateOf(stream);
    button.setAttribute("aria-pressed", stream.name === selected);
  });
  byId("count").textContent = streams.length ? `${listed.length} of ${streams.length} sensors` : hasList ? "None yet. Try 'ecgcs stream'." : "Loading.";
}
