// The list of places to look at.
"use strict";

const LISTED_AT_ONCE = 200;
const KINDS = { no_beats: "No beats", fastest: "Fastest", slowest: "Slowest", unclear: "Too noisy to tell", gap: "Gap" };

function eventButton(event, run, withRun) {
  const time = timeOf(run, event.start_s * run.fs);
  const length = event.duration_s < 10 ? `${event.duration_s.toFixed(1)} s` : durationText(event.duration_s);
  const what = event.all_leads === false ? "Gap in some leads" : KINDS[event.kind];
  const figure = event.heart_rate_bpm ? `${event.heart_rate_bpm.toFixed(0)} bpm` : length;
  const button = Object.assign(document.createElement("button"), { className: event.kind, event });
  button.append(document.createElement("span"), document.createElement("small"));
  button.firstChild.textContent = `${what}, ${figure.replace(" ", "\u00a0")}`;
  button.lastChild.textContent = `${run.clock ? `${dayOf(time)} ` : withRun ? `run ${run.run}, ` : ""}${clockText(run, time)}`;
  return button;
}

// List by kind, and within a kind the most marked first.
function listEvents(display) {
  const runs = display.overview?.runs ?? [];
  const events = (display.events?.events ?? []).filter((event) => runs[event.run]);
  const kinds = Object.keys(KINDS);
  const choice = byId("kind");
  for (const [i, kind] of ["", ...kinds].entries()) {
    const count = events.filter((event) => !kind || event.kind === kind).length;
    choice[i] ??= new Option("", kind);
    choice[i].text = `${KINDS[kind] ?? "All"} (${count})`;
  }
  const weight = (event) => (event.kind === "fastest" ? -1 : 1) * event.duration_s;
  const chosen = events.filter((event) => !choice.value || event.kind === choice.value);
  chosen.sort((a, b) => kinds.indexOf(a.kind) - kinds.indexOf(b.kind) || weight(b) - weight(a));
  const listed = chosen.slice(0, display.listed ?? LISTED_AT_ONCE);
  const list = byId("events");
  if (list.listed !== JSON.stringify(listed)) { // or a click could fall between two buttons
    list.listed = JSON.stringify(listed);
    list.replaceChildren();
    for (const event of listed) list.appendChild(document.createElement("li")).append(eventButton(event, runs[event.run], runs.length > 1));
  }
  byId("more").hidden = listed.length === chosen.length;
  byId("events-note").textContent = [
    "These are places to look at, not diagnoses. An empty list does not mean that the ECG is normal.",
    !display.events?.complete && "The list is not complete yet.",
    display.events?.omitted > 0 && `The shortest ${display.events.omitted} gaps and noisy stretches are left out.`,
  ].filter(Boolean).join(" ");
}
