// What is on view, and the controls. The address is #NAME when live, or #NAME?run=0&t=SECONDS.
// The page polls, so the server keeps no state for a viewer.
"use strict";

let streams = [];
let shown = null; // replaced whole when the address changes, so no answer can reach another patient's view

function follow() {
  const [name, query] = location.hash.slice(1).split("?");
  const asked = new URLSearchParams(query);
  const seconds = parseFloat(asked.get("t"));
  shown = {
    name: decodeURIComponent(name.replace(/%(?![0-7][0-9a-f])/gi, "")),
    isLive: !Number.isFinite(seconds),
    run: parseInt(asked.get("run")) || 0,
    seconds, // at the left edge, from the run's start
  };
  byId("view").hidden = byId("vitals").hidden = byId("doubts").hidden = true;
  byId("name").textContent = shown.name;
  byId("state").textContent = byId("measured").textContent = "";
  listSensors(streams, shown.name);
}

const route = (own, rest) => `streams/${encodeURIComponent(own.name)}/${rest}`;
const runOf = (own) => (own.view?.run === own.run ? own.view : own.overview?.runs[own.run]);

function paperOf(own, fs) {
  const pitch = (MM * byId("speed").value) / fs;
  return { left: own.seconds * fs, pitch, count: byId("trace").clientWidth / pitch, perUv: (MM * byId("gain").value) / 1000 };
}

const secondsOnView = () => byId("trace").clientWidth / MM / byId("speed").value;

function goTo(run, seconds) {
  if (run.run !== shown.run) shown.callipers = null;
  Object.assign(shown, { isLive: false, run: run.run });
  shown.seconds = clamp(seconds, run.skip / run.fs, run.samples / run.fs - secondsOnView());
}

// Scroll, and at a run's end go on to its neighbour.
function page(share) {
  const [run, before] = [runOf(shown), shown.seconds];
  if (!run) return;
  const wasLive = shown.isLive;
  goTo(run, before + share * secondsOnView());
  const next = shown.overview?.runs[run.run + Math.sign(share)];
  if (next && !wasLive && Math.abs(shown.seconds - before) < 1e-6) goTo(next, share > 0 ? 0 : Infinity);
}

function togglePause() {
  if (shown.isLive && runOf(shown)) goTo(runOf(shown), shown.seconds);
  else shown.isLive = true;
}

function jump(text) {
  const [runs, here] = [shown.overview?.runs ?? [], runOf(shown)];
  if (/^\d+(\.\d+)?$/.test(text)) return goTo(here, Number(text)), true;
  const [, day, hours, minutes, seconds] = text.match(/^(\d{4}-\d\d-\d\d)?[T ]?(\d+):(\d\d)(?::(\d\d(?:\.\d+)?))?$/) ?? [];
  const today = Math.floor(timeOf(here, shown.seconds * here.fs) / 86400);
  for (const date of day ? [Date.parse(day) / 864e5] : [today, today + 1, today - 1]) {
    const time = 86400 * date + 3600 * hours + 60 * minutes + Number(seconds ?? 0);
    const run = [here, ...runs].find((run) => timeOf(run, run.skip) - 1 < time && time < timeOf(run, run.samples));
    if (run) return goTo(run, sampleAt(run, time) / run.fs), true;
  }
  return false;
}

async function refreshList() {
  streams = await get("streams");
  // A link to a sensor that has yet to appear must not show another patient instead.
  if (streams.length && !shown.name) location.replace(`#${streams[0].name}`);
  document.querySelector("nav").hidden = byId("packets").hidden = Boolean(streams[0]?.file);
  listSensors(streams, shown.name);
}

async function refreshLive() {
  const own = shown;
  const entry = streams.find((stream) => stream.name === own.name);
  const live = entry?.file ? entry : entry && (await get(route(own, "live")));
  if (own !== shown) return;
  byId("state").textContent = live ? (live.file ?? stateOf(live)) : own.name && "not on this server";
  byId("view").hidden = !live?.runs;
  own.live = live;
  if (!live) return void (own.view = own.overview = null);
  if (live.file && own.isLive) Object.assign(own, { isLive: false, seconds: 0 });
  byId("vitals").hidden = byId("pause").hidden = Boolean(live.file);
  const show = (id, value, digits, unit) => (byId(id).textContent = value == null ? "–" : `${value.toFixed(digits)} ${unit}`);
  show("heart-rate", live.ended || live.idle_s <= IDLE_S ? live.heart_rate_bpm : null, 0, "bpm");
  show("bit-rate", live.bits_per_second, 0, "bit/s");
  show("loss", live.loss_percent, 1, "%");
  byId("doubts").textContent = [
    live.concurrent_runs && "Two sensors may be sending under this name.",
    live.conflicts && `${live.conflicts} packets conflict with others, and are left out.`,
    live.unplaced_packets && `${live.unplaced_packets} packets have no sure place so far.`,
  ].filter(Boolean).join(" ");
  byId("doubts").hidden = !byId("doubts").textContent;
}

async function refreshOverview() {
  const own = shown;
  const isStale = own.overview?.packets !== own.live?.packets && performance.now() > own.overviewDue;
  if (!own.live?.runs || (own.overview?.complete && !isStale)) return;
  const { packets, duration_s: seconds } = own.live;
  const answer = await get(route(own, "overview"));
  own.overview = answer && { ...answer, packets };
  own.overviewDue = performance.now() + clamp(10 * seconds, 2000, 60000);
}

// Fetch what is on view, with a page to spare on each side.
async function refreshView() {
  const own = shown;
  const run = own.isLive ? own.live : (runOf(own) ?? own.overview?.runs[0]);
  if (!run?.fs || byId("view").hidden) return;
  if (own.isLive && (own.run !== run.run || !Number.isFinite(own.seconds))) {
    Object.assign(own, { run: run.run, seconds: run.live_samples / run.fs - secondsOnView(), callipers: null });
  } else if (!own.isLive) goTo(run, own.seconds);
  const [{ left, count }, view] = [paperOf(own, run.fs), own.view];
  const most = Math.floor(2 ** 20 / run.channels.length);
  const covers = view?.run === own.run && view.from <= left && left + count <= view.to;
  if (covers && view.packets === own.live.packets) return;
  const size = Math.min(most, Math.ceil(3 * count));
  const [from, packets] = [Math.floor(left - Math.max(0, size - count) / 2), own.live.packets];
  const answer = await get(route(own, `view?run=${own.run}&first=${from}&count=${size}`));
  if (answer) own.view = { ...answer, from, to: from + Math.max(size, count + 1), packets };
}

function describe(own, view, paper) {
  const first = Math.max(view.skip, Math.round(paper.left));
  const part = `?run=${view.run}&start=${(first - view.skip) / view.fs}&duration=${Math.round(paper.count) / view.fs}`;
  for (const form of ["csv", "edf"]) byId(form).href = route(own, `signal.${form}${part}`);
  byId("packets").href = route(own, "packets");
  byId("pause").textContent = !own.isLive ? (own.live?.ended ? "End" : "Live") : "Pause";
  byId("scale").textContent = [
    `${view.clock ? `${dayOf(timeOf(view, first))}, ` : ""}${zoneText(view)}.`,
    `Large square: ${5 / byId("speed").value} s by ${5 / byId("gain").value} mV.`,
    view.max_error_uv > 0 && `Within ${view.max_error_uv} µV, unless doubtful.`,
    view.overlay_uv && "Blue: the second file.",
  ].filter(Boolean).join(" ");
  const ms = own.callipers && (1000 * Math.abs(own.callipers[1] - own.callipers[0])) / view.fs;
  byId("measured").textContent = ms ? `${ms.toFixed(0)} ms, ${(60000 / ms).toFixed(0)} a minute` : "";
}

// Windows arrive in steps. The trace runs through each in real time, and hurries if it is behind.
function advance(own, elapsed) {
  const newest = own.live.live_samples / own.live.fs - secondsOnView();
  const behind = newest - own.seconds;
  const isFar = behind > 6 || own.live.ended;
  own.seconds = isFar ? newest : Math.min(newest, own.seconds + elapsed * (behind > 2 ? 1.5 : 1));
}

let drawn = [];
function animate(now, before) {
  requestAnimationFrame((next) => animate(next, now));
  const own = shown;
  if (!own.view || byId("view").hidden) return void (drawn.length && (drawn = [], ["trace", "overview"].forEach((id) => freshContext(byId(id)))));
  if (own.isLive && own.live?.run === own.run) advance(own, (now - before) / 1000);
  const paper = paperOf(own, own.view.fs);
  const state = [own.view, own.overview, own.run, own.callipers, own.isLive, ...Object.values(paper)];
  if (state.every((value, i) => value === drawn[i])) return;
  drawn = state;
  if (own.view.run !== own.run) return void freshContext(byId("trace"));
  own.middles = centres(own.view, paper, own.middles);
  drawTrace(byId("trace"), own.view, paper, own.middles, own.callipers);
  drawOverview(byId("overview"), own.overview?.runs ?? [], own.run, paper);
  describe(own, own.view, paper);
}

function keepAddress() {
  const hash = `#${encodeURIComponent(shown.name)}${shown.isLive ? "" : `?run=${shown.run}&t=${shown.seconds.toFixed(2)}`}`;
  if (shown.view && hash !== shown.address) history.replaceState(null, "", (shown.address = hash));
}

const failing = new Set();
async function poll(period, action) {
  const own = shown;
  try {
    await action();
    failing.delete(action);
  } catch {
    failing.add(action);
  }
  byId("trouble").hidden = !failing.size;
  const due = performance.now() + (failing.size ? 2000 : period());
  const wait = () => (own !== shown || performance.now() >= due ? poll(period, action) : setTimeout(wait, 40));
  setTimeout(wait, 40);
}

function zoom(by) {
  const middle = shown.seconds + secondsOnView() / 2;
  byId("speed").selectedIndex = clamp(byId("speed").selectedIndex + by, 0, byId("speed").length - 1);
  shown.seconds = middle - secondsOnView() / 2;
}

byId("trace").onpointerdown = (down) => {
  const [own, run, canvas, seconds] = [shown, runOf(shown), byId("trace"), shown.seconds];
  if (!run || down.button) return;
  const measures = down.shiftKey || byId("callipers").ariaPressed === "true";
  const paper = paperOf(own, run.fs);
  const sampleOf = (event) => Math.round(paper.left + event.offsetX / paper.pitch);
  const anchor = sampleOf(down);
  canvas.setPointerCapture(down.pointerId);
  canvas.onpointermove = (event) => {
    if (own !== shown) return;
    goTo(run, seconds + (measures ? 0 : (anchor - sampleOf(event)) / run.fs));
    if (measures) own.callipers = [anchor, sampleOf(event)];
  };
  canvas.onlostpointercapture = () => (canvas.onpointermove = null);
};
byId("trace").addEventListener("wheel", (event) => {
  const sideways = event.deltaX || (event.shiftKey ? event.deltaY : 0);
  if (!runOf(shown) || Math.abs(sideways) < Math.abs(event.deltaY)) return;
  event.preventDefault();
  goTo(runOf(shown), shown.seconds + sideways / MM / byId("speed").value);
}, { passive: false });
byId("overview").onclick = (event) => {
  if (!shown.overview) return;
  const [run, sample] = overviewAt(shown.overview.runs, byId("overview").clientWidth, event.offsetX);
  goTo(run, sample / run.fs - secondsOnView() / 2);
};
byId("callipers").onclick = ({ target }) => {
  target.ariaPressed = target.ariaPressed !== "true";
  shown.callipers = null;
};
byId("jump").onsubmit = (event) => {
  event.preventDefault();
  if (runOf(shown) && !jump(byId("moment").value.trim())) {
    byId("moment").setCustomValidity("There is no ECG at that time. Write 14:05:30, 2026-03-01 14:05, or seconds.");
    byId("moment").reportValidity();
  }
};
byId("moment").oninput = () => byId("moment").setCustomValidity("");
byId("back").onclick = () => page(-0.8);
byId("forward").onclick = () => page(0.8);
byId("pause").onclick = togglePause;
byId("search").oninput = byId("sort").onchange = () => listSensors(streams, shown.name);
document.onkeydown = (event) => {
  const action = { ArrowLeft: () => page(-0.8), ArrowRight: () => page(0.8), "+": () => zoom(1), "-": () => zoom(-1), " ": togglePause }[event.key];
  const isTaken = event.target.matches(event.key === " " ? "input, select, button" : "input, select");
  if (!action || isTaken || event.ctrlKey || event.metaKey || event.altKey || !shown.view) return;
  event.preventDefault();
  action();
};
window.onhashchange = follow;

follow();
poll(() => 1000 + 2 * streams.length, refreshList);
poll(() => (shown.live ? 400 : 100), refreshLive);
poll(() => 100, refreshOverview);
poll(() => 40, refreshView);
setInterval(keepAddress, 250);
animate(0, 0);
