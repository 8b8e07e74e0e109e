// What all parts of the page share.
// Names of sensors and leads are untrusted, so they only ever become textContent or canvas text.
"use strict";

const byId = (id) => document.getElementById(id);
const clamp = (value, low, high) => Math.max(low, Math.min(high, value));

const DAY_S = 86400;

// Return a route's JSON, or null if there is no such thing (400 or 404). Throw on any other failure.
async function get(path) {
  // fetch refuses a URL with a password in it, which the page's own address may have.
  const response = await fetch(new URL(path, location.origin + location.pathname), { signal: AbortSignal.timeout(20000) });
  if (!response.ok && response.status >= 401 && response.status !== 404) throw new Error(response.statusText);
  return response.ok ? response.json() : null;
}

// Clear a canvas, and return a context that counts in CSS pixels.
function freshContext(canvas) {
  canvas.width = canvas.clientWidth * devicePixelRatio;
  canvas.height = canvas.clientHeight * devicePixelRatio;
  const context = canvas.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  context.font = "12px system-ui, sans-serif";
  return context;
}

// A run's time is its sensor's local time in seconds since 1970 or, without a clock, since its start.
// Its clock is piecewise linear: each stretch has its first sample, that sample's time, and the sampling period.
function stretchesOf(run) {
  return (run.clock?.stretches ?? [[0, 0, 1 / run.fs]]).map(([first, begins, period], i) => {
    const zoneMinutes = run.clock?.stretch_zone_minutes[i] ?? null;
    return { first, begins: begins + 60 * zoneMinutes, period, zoneMinutes };
  });
}

function stretchOf(run, sample) {
  const stretches = stretchesOf(run);
  return stretches.findLast((stretch) => stretch.first <= sample) ?? stretches[0];
}

function timeOf(run, sample) {
  const { first, begins, period } = stretchOf(run, sample);
  return begins + (sample - first) * period;
}

// Return the sample whose time is closest. An autumn change repeats an hour: then take the one nearer to `near`.
function sampleAt(run, time, near = 0) {
  const found = stretchesOf(run).map(({ first, begins, period }, i, all) => {
    const exact = first + (time - begins) / period;
    const sample = clamp(exact, i ? first : -Infinity, all[i + 1]?.first ?? Infinity);
    return { sample, miss: Math.abs(sample - exact) * period };
  });
  return found.sort((a, b) => a.miss - b.miss || Math.abs(a.sample - near) - Math.abs(b.sample - near))[0].sample;
}

// Return an overview's runs in order of time.
const inOrder = (overview) => overview?.order.map((number) => overview.runs[number]) ?? [];

const dayOf = (time) => new Date(1000 * time).toISOString().slice(0, 10);

function clockText(run, time, decimals = 0) {
  const text = new Date(Math.round(1000 * time)).toISOString().slice(11, decimals ? 20 + decimals : 19);
  return run.clock || time < DAY_S ? text : `${Math.floor(time / DAY_S)} d ${text}`;
}

function zoneText(run, sample) {
  if (!run.clock) return "Time since the start";
  if (run.clock.estimated) return "UTC, estimated from arrivals";
  const minutes = stretchOf(run, sample).zoneMinutes;
  if (minutes === null) return "the sensor's local time";
  return minutes ? `UTC${minutes < 0 ? "−" : "+"}${new Date(60000 * Math.abs(minutes)).toISOString().slice(11, 16)}` : "UTC";
}
