// What is on view, and the controls. The address is #NAME when live, or #NAME?run=0&t=SECONDS.
// The page polls, so the server keeps no state for a viewer.
"use strict";

const PAGE_STEP = 0.8; // the share of the view that an arrow scrolls by
const MAX_VIEW_VALUES = 2 ** 20; // the server's limit for one request

let streams = [];
let hasList = false;
// All that is on display for one sensor. It is replaced whole when the address changes. Code that waits for the
// server holds on to the object that it began with, as `display`, so no late answer can reach another patient's view.
let shown = null;

function followAddress() {
  const [name, query] = location.hash.slice(1).split("?");
  const asked = new URLSearchParams(query);
  const seconds = parseFloat(asked.get("t"));
  shown = {
    name: decodeURIComponent(name.replace(/%(?![0-7][0-9a-f])/gi, "")),
    isLive: !Number.isFinite(seconds),
    run: parseInt(asked.get("run")) || 0,
    seconds, // at the left edge, from the run's start
  };
  byId("view").hidden = byId("readings").hidden = byId("doubts").hidden = true;
  byId("name").textContent = shown.name;
  byId("state").textContent = byId("measured").textContent = byId("heart-rate").textContent = byId("progress").textContent = "";
  listEvents(shown);
  listSensors(streams, shown.name);
}

const route = (display, rest) => `streams/${encodeURIComponent(display.name)}/${rest}`;
const runOf = (display) => (display.view?.run === display.run ? display.view : display.overview?.runs[display.run]);

function paperOf(display, fs) {
  const pxPerSample = (PX_PER_MM * byId("speed").value) / fs;
  return { left: display.seconds * fs, pxPerSample, count: byId("trace").clientWidth / pxPerSample, pxPerUv: (PX_PER_MM * byId("gain").value) / 1000 };
}

const secondsOnView = () => byId("trace").clientWidth / PX_PER_MM / byId("speed").value;

function goTo(run, seconds) {
  if (run.run !== shown.run) shown.callipers = null;
  Object.assign(shown, { isLive: false, run: run.run });
  shown.seconds = clamp(seconds, run.skip / run.fs, run.samples / run.fs - secondsOnView());
}

// Scroll, and at a run's end go on to its neighbour.
function scrollTrace(share) {
  const run = runOf(shown);
  const before = shown.seconds;
  if (!run) return;
  const wasLive = shown.isLive;
  goTo(run, before + share * secondsOnView());
  const runs = inOrder(shown.overview);
  const next = runs[runs.findIndex((other) => other.run === run.run) + Math.sign(share)];
  if (next && !wasLive && Math.abs(shown.seconds - before) < 1e-6) goTo(next, share > 0 ? 0 : Infinity);
}

function togglePause() {
  if (shown.isLive && runOf(shown)) goTo(runOf(shown), shown.seconds);
  else shown.isLive = true;
}

// Go to a time that the user typed: seconds from the run's start, or a clock time. Return false if that fails.
function jump(text) {
  const runs = shown.overview?.runs ?? [];
  const here = runOf(shown);
  if (/^\d+(\.\d+)?$/.test(text)) {
    goTo(here, Number(text));
    return true;
  }
  const [, day, hours, minutes, seconds] = text.match(/^(\d{4}-\d\d-\d\d)?[T ]?(\d+):(\d\d)(?::(\d\d(?:\.\d+)?))?$/) ?? [];
  const today = Math.floor(timeOf(here, shown.seconds * here.fs) / DAY_S);
  for (const date of day ? [Date.parse(day) / (1000 * DAY_S)] : [today, today + 1, today - 1]) {
    const time = DAY_S * date + 3600 * hours + 60 * minutes + Number(seconds ?? 0);
    for (const run of [here, ...runs]) {
      const sample = sampleAt(run, time, shown.seconds * run.fs);
      if (run.skip - run.fs < sample && sample < run.samples && Math.abs(timeOf(run, sample) - time) < 1) {
        goTo(run, sample / run.fs);
        return true;
      }
    }
  }
  return false;
}

async function refreshList() {
  streams = await get("streams");
  hasList = true;
  // A link to a sensor that has yet to appear must not show another patient instead.
  if (streams.length && !shown.name) location.replace(`#${streams[0].name}`);
  document.querySelector("nav").hidden = byId("packets").hidden = Boolean(streams[0]?.file);
  listSensors(streams, shown.name);
}

const show = (id, value, digits, unit) => (byId(id).textContent = value == null ? "–" : `${value.toFixed(digits)} ${unit}`);

// Return the mean rate of the RR intervals that reach onto the paper, if they fill half of what it shows.
function rateOnView(view, { left, count }) {
  const right = Math.min(left + count, view.samples);
  const seen = view.rr_intervals.filter(([a, b]) => b > left && a < right);
  const total = (length) => seen.reduce((sum, interval) => sum + length(interval), 0);
  const isFilled = 2 * total(([a, b]) => Math.min(b, right) - Math.max(a, left)) >= right - Math.max(left, view.skip);
  return seen.length > 1 && isFilled ? (60 * view.fs * seen.length) / total(([a, b]) => b - a) : null;
}

// The rate always belongs to the ECG below it: the latest while that is running, and otherwise that on view.
function showHeartRate(display) {
  const { live, view } = display;
  const isRunning = display.isLive && live && !live.ended;
  const latest = live?.idle_s <= IDLE_S ? live.heart_rate_bpm : null;
  const onView = view?.run === display.run ? rateOnView(view, paperOf(display, view.fs)) : null;
  byId("rate-title").textContent = isRunning ? "Heart rate" : "Rate on view";
  show("heart-rate", isRunning ? latest : onView, 0, "bpm");
}

async function refreshLive() {
  const display = shown;
  const entry = streams.find((stream) => stream.name === display.name);
  const live = entry?.file ? entry : entry && (await get(route(display, "live")));
  if (display !== shown) return;
  byId("state").textContent = live ? (live.file ?? stateOf(live)) : display.name && (hasList ? "not on this server" : "loading");
  byId("view").hidden = !live?.runs;
  display.live = live;
  if (!live) {
    display.view = display.overview = display.events = display.hasEvents = null;
    return;
  }
  if (live.file && display.isLive) Object.assign(display, { isLive: false, seconds: 0 });
  byId("readings").hidden = false;
  for (const part of document.querySelectorAll("#pause, .of-link")) part.hidden = Boolean(live.file);
  showHeartRate(display);
  show("bit-rate", live.bits_per_second, 0, "bit/s");
  show("loss", live.loss_percent, 1, "%");
  byId("doubts").textContent = [
    live.concurrent_runs && "Two sensors may be sending under this name.",
    live.conflicts && `${live.conflicts} packets conflict with others, and are left out.`,
    live.unplaced_packets && `${live.unplaced_packets} packets have no sure place so far.`,
  ].filter(Boolean).join(" ");
  byId("doubts").hidden = !byId("doubts").textContent;
}

const progressText = (overview) =>
  overview?.complete === false ? `Reading: ${Math.floor(100 * overview.progress)} % done. What is hatched has not been read.` : "";

async function refreshOverview() {
  const display = shown;
  const isStale = display.overview?.packets !== display.live?.packets && performance.now() > display.overviewDue;
  if (!display.live?.runs || (display.hasEvents && !isStale)) return;
  const { packets, duration_s: seconds } = display.live;
  display.hasEvents = false;
  const answer = await get(route(display, "overview"));
  display.overview = answer && { ...answer, packets };
  display.overviewDue = performance.now() + clamp(10 * seconds, 2000, 60000);
  if (display === shown) byId("progress").textContent = progressText(answer);
  display.events = await get(route(display, "events"));
  display.hasEvents = answer?.complete && display.events?.complete;
  if (display === shown) listEvents(display);
}

// Fetch what is on view, with a page to spare on each side.
async function refreshView() {
  const display = shown;
  const run = display.isLive ? display.live : (runOf(display) ?? display.overview?.runs[0]);
  if (!run?.fs || byId("view").hidden) return;
  if (display.isLive && (display.run !== run.run || !Number.isFinite(display.seconds))) {
    Object.assign(display, { run: run.run, seconds: run.live_samples / run.fs - secondsOnView(), callipers: null });
  } else if (!display.isLive) goTo(run, display.seconds);
  const { left, count } = paperOf(display, run.fs);
  const view = display.view;
  const most = Math.floor(MAX_VIEW_VALUES / run.channels.length);
  const covers = view?.run === display.run && view.from <= left && left + count <= view.to;
  if (covers && view.packets === display.live.packets) return;
  const size = Math.min(most, Math.ceil(3 * count));
  const from = Math.floor(left - Math.max(0, size - count) / 2);
  const packets = display.live.packets;
  const answer = await get(route(display, `view?run=${display.run}&first=${from}&count=${size}`));
  if (answer) display.view = { ...answer, from, to: from + Math.max(size, count + 1), packets };
}

// Return the largest error bound of the windows that hold any of some samples, in µV; -1 if none has one.
function boundOf(view, first, stop) {
  const firstWindow = Math.floor(view.first / view.window);
  const [from, to] = [Math.floor(first / view.window), Math.ceil(stop / view.window)].map((w) => Math.max(0, w - firstWindow));
  return view.window_max_error_uv.slice(from, to).reduce((largest, uv) => Math.max(largest, uv ?? -1), -1);
}

// Bring the download links, the pause button and the captions up to date.
function updateControls(display, view, paper) {
  const first = Math.max(view.skip, Math.round(paper.left));
  const part = `?run=${view.run}&start=${(first - view.skip) / view.fs}&duration=${Math.round(paper.count) / view.fs}`;
  for (const form of ["csv", "edf"]) byId(form).href = route(display, `signal.${form}${part}`);
  byId("packets").href = route(display, "packets");
  showHeartRate(display);
  byId("pause").textContent = !display.isLive ? (display.live?.ended ? "End" : "Live") : "Pause";
  const bound = boundOf(view, first, paper.left + paper.count);
  byId("scale").textContent = [
    `${view.clock ? `${dayOf(timeOf(view, first))}, ` : ""}${zoneText(view, first)}.`,
    view.clock?.steps > 0 && "The sensor's clock steps in this run.",
    `Large square: ${5 / byId("speed").value} s by ${5 / byId("gain").value} mV.`,
    bound === 0 && "This part is exact.",
    bound > 0 && `This part is within ${Math.ceil(bound)} µV.`,
    view.overlay_uv && "Blue: the second file.",
  ].filter(Boolean).join(" ");
  const ms = display.callipers && (1000 * Math.abs(display.callipers[1] - display.callipers[0])) / view.fs;
  byId("measured").textContent = ms ? `${ms.toFixed(0)} ms, ${(60000 / ms).toFixed(0)} a minute` : "";
}

// Windows arrive in steps. The trace runs through each in real time, and hurries if it is behind.
function advance(display, elapsed) {
  const newest = display.live.live_samples / display.live.fs - secondsOnView();
  const behind = newest - display.seconds;
  const isFar = behind > 6 || display.live.ended;
  display.seconds = isFar ? newest : Math.min(newest, display.seconds + elapsed * (behind > 2 ? 1.5 : 1));
}

let drawn = []; // what the canvases were last drawn from, so that an unchanged frame is skipped

function clearCanvases() {
  if (!drawn.length) return;
  drawn = [];
  for (const id of ["trace", "overview"]) freshContext(byId(id));
}

function animate(now, before) {
  requestAnimationFrame((next) => animate(next, now));
  const display = shown;
  if (!display.view || byId("view").hidden) {
    clearCanvases();
    return;
  }
  if (display.isLive && display.live?.run === display.run) advance(display, (now - before) / 1000);
  const paper = paperOf(display, display.view.fs);
  const state = [display.view, display.overview, display.run, display.callipers, display.isLive, ...Object.values(paper)];
  if (state.every((value, i) => value === drawn[i])) return;
  drawn = state;
  if (display.view.run !== display.run) {
    freshContext(byId("trace"));
    return;
  }
  display.middles = centres(display.view, paper, display.middles);
  drawTrace(byId("trace"), display.view, paper, display.middles, display.callipers);
  drawOverview(byId("overview"), inOrder(display.overview), display.run, paper);
  updateControls(display, display.view, paper);
}

function keepAddress() {
  const hash = `#${encodeURIComponent(shown.name)}${shown.isLive ? "" : `?run=${shown.run}&t=${shown.seconds.toFixed(2)}`}`;
  if (shown.view && hash !== shown.address) {
    shown.address = hash;
    history.replaceState(null, "", hash);
  }
}

const failing = new Set();

// Repeat an action every period() ms, and at once when the address changes.
async function poll(period, action) {
  const display = shown;
  try {
    await action();
    failing.delete(action);
  } catch {
    failing.add(action);
  }
  byId("trouble").hidden = !failing.size;
  const due = performance.now() + (failing.size ? 2000 : period());
  const wait = () => (display !== shown || performance.now() >= due ? poll(period, action) : setTimeout(wait, 40));
  setTimeout(wait, 40);
}

function zoom(by) {
  const middle = shown.seconds + secondsOnView() / 2;
  byId("speed").selectedIndex = clamp(byId("speed").selectedIndex + by, 0, byId("speed").length - 1);
  shown.seconds = middle - secondsOnView() / 2;
}

byId("trace").onpointerdown = (down) => {
  const display = shown;
  const run = runOf(shown);
  const canvas = byId("trace");
  const seconds = shown.seconds;
  if (!run || down.button) return;
  const measures = down.shiftKey || byId("callipers").ariaPressed === "true";
  const paper = paperOf(display, run.fs);
  const sampleOf = (event) => Math.round(paper.left + event.offsetX / paper.pxPerSample);
  const anchor = sampleOf(down);
  canvas.setPointerCapture(down.pointerId);
  canvas.onpointermove = (event) => {
    if (display !== shown) return;
    goTo(run, seconds + (measures ? 0 : (anchor - sampleOf(event)) / run.fs));
    if (measures) display.callipers = [anchor, sampleOf(event)];
  };
  canvas.onlostpointercapture = () => (canvas.onpointermove = null);
};
byId("trace").addEventListener("wheel", (event) => {
  const sideways = event.deltaX || (event.shiftKey ? event.deltaY : 0);
  if (!runOf(shown) || Math.abs(sideways) < Math.abs(event.deltaY)) return;
  event.preventDefault();
  goTo(runOf(shown), shown.seconds + sideways / PX_PER_MM / byId("speed").value);
}, { passive: false });
byId("overview").onclick = (event) => {
  if (!shown.overview) return;
  const [run, sample] = overviewAt(inOrder(shown.overview), byId("overview").clientWidth, event.offsetX);
  goTo(run, sample / run.fs - secondsOnView() / 2);
};
byId("events").onclick = ({ target }) => {
  const event = target.closest("button")?.event;
  if (!event) return;
  // A short stretch is centred, and a long one shown from just before its start.
  goTo(shown.overview.runs[event.run], event.start_s - Math.max(0.1 * secondsOnView(), (secondsOnView() - event.duration_s) / 2));
  byId("trace").scrollIntoView({ block: "nearest" });
};
byId("kind").onchange = () => listEvents(shown);
byId("more").onclick = () => {
  shown.listed = (shown.listed ?? LISTED_AT_ONCE) + LISTED_AT_ONCE;
  listEvents(shown);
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
byId("back").onclick = () => scrollTrace(-PAGE_STEP);
byId("forward").onclick = () => scrollTrace(PAGE_STEP);
byId("pause").onclick = togglePause;
byId("search").oninput = byId("sort").onchange = () => listSensors(streams, shown.name);
document.onkeydown = (event) => {
  const action = {
    ArrowLeft: () => scrollTrace(-PAGE_STEP),
    ArrowRight: () => scrollTrace(PAGE_STEP),
    "+": () => zoom(1),
    "-": () => zoom(-1),
    " ": togglePause,
  }[event.key];
  const isTaken = event.target.matches(event.key === " " ? "input, select, button" : "input, select");
  if (!action || isTaken || event.ctrlKey || event.metaKey || event.altKey || !shown.view) return;
  event.preventDefault();
  action();
};
window.onhashchange = followAddress;

followAddress();
poll(() => 1000 + 2 * streams.length, refreshList);
poll(() => (shown.live ? 400 : 100), refreshLive);
poll(() => 100, refreshOverview);
poll(() => 40, refreshView);
setInterval(keepAddress, 250);
animate(0, 0);
