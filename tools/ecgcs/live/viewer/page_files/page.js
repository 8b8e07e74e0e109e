// The page polls, so the server keeps no state for a viewer. Names only ever become textContent.
"use strict";

const SQUARE_PX = 30; // a large square: 0.2 s wide
const SQUARE_S = 0.2;
const IDLE_S = 10;
const byId = (id) => document.getElementById(id);

let selected = decodeURIComponent(location.hash.slice(1).replace(/%(?![0-7][0-9a-f])/gi, ""));
let live = null; // the last answer from /live
let playhead = 0; // the sample at the right edge
let axis = null; // the µV at mid-height, and in one square

async function poll(period, action) {
  try {
    await action();
    byId("trouble").hidden = true;
  } catch {
    byId("trouble").hidden = false;
  }
  setTimeout(poll, period, period, action);
}

async function get(path) {
  // An address that was opened with a password in it may not be fetched from.
  const response = await fetch(new URL(path, location.origin + location.pathname), { signal: AbortSignal.timeout(5000) });
  if (!response.ok && response.status >= 401 && response.status !== 404) throw new Error(response.statusText);
  return response.ok ? response.json() : null;
}

function stateOf(stream) {
  if (stream.ended) return "ended";
  if (!stream.runs) return "waiting";
  return stream.idle_s > IDLE_S ? `silent for ${Math.round(stream.idle_s)} s` : "live";
}

function select(name) {
  selected = name;
  live = axis = null;
  byId("lead").replaceChildren();
  byId("view").hidden = true;
  location.hash = name;
}

async function refreshList() {
  const streams = await get("streams");
  const list = byId("sensors");
  // A link to a sensor that has yet to appear must not show another patient instead.
  if (streams.length && !selected) select(streams[0].name);
  byId("empty").hidden = streams.length > 0;
  while (list.children.length > streams.length) list.lastChild.remove();
  streams.forEach((stream, i) => {
    if (!list.children[i]) {
      const button = document.createElement("button");
      button.append(document.createElement("span"), document.createElement("small"));
      button.onclick = () => { select(button.firstChild.textContent); refreshList(); };
      list.appendChild(document.createElement("li")).append(button);
    }
    const button = list.children[i].firstChild;
    button.firstChild.textContent = stream.name;
    button.lastChild.textContent = stateOf(stream);
    button.setAttribute("aria-pressed", stream.name === selected);
  });
}

function show(id, value, digits, unit) {
  byId(id).textContent = value === null ? "–" : `${value.toFixed(digits)} ${unit}`;
}

async function refreshLive() {
  if (!selected) return;
  const [name, lead] = [selected, byId("lead")];
  const base = `streams/${encodeURIComponent(name)}/`;
  const answer = await get(`${base}live?channel=${Math.max(0, lead.selectedIndex)}`);
  if (name !== selected) return;
  if (!answer) return lead.replaceChildren(); // the sensor came back with fewer leads
  if (!live || live.run !== answer.run) playhead = answer.first + answer.uv.length;
  live = answer;
  const names = [...lead.options].map((option) => option.textContent);
  if (JSON.stringify(names) !== JSON.stringify(live.channels)) {
    lead.replaceChildren(...live.channels.map((channel) => new Option(channel)));
  }
  byId("view").hidden = false;
  byId("name").textContent = name;
  byId("state").textContent = stateOf(live);
  show("heart-rate", live.ended || live.idle_s <= IDLE_S ? live.heart_rate_bpm : null, 0, "bpm");
  show("bit-rate", live.bits_per_second, 0, "bit/s");
  show("loss", live.loss_percent, 1, "%");
  show("lag", live.lag_s === null ? null : live.lag_s + (live.first + live.uv.length - playhead) / live.fs, 1, "s");
  for (const [id, file] of [["csv", "signal.csv"], ["edf", "signal.edf"], ["packets", "packets"]]) byId(id).href = base + file;
}

// Keep the axis still while the trace fits, and prefer the usual 0.5 mV a square.
function fitAxis(squares) {
  const values = live.uv.filter((value) => value !== null);
  const low = values.reduce((a, b) => Math.min(a, b), values[0] ?? 0);
  const high = values.reduce((a, b) => Math.max(a, b), values[0] ?? 0);
  let size = high - low < 400 && high > low ? 100 : 500;
  while (high - low > size * (squares - 1)) size *= 2;
  const reach = (size * squares) / 2;
  if (!axis || axis.size !== size || low < axis.middle - reach || high > axis.middle + reach) {
    axis = { size, middle: (low + high) / 2 };
    byId("scale").textContent = `Large square: 0.2 s by ${size / 1000} mV. Grey: no data.`;
  }
}

function drawGrid(context, width, height, shift) {
  for (const [spacing, colour] of [[SQUARE_PX / 5, "#fbe6e6"], [SQUARE_PX, "#eeb0b0"]]) {
    context.beginPath();
    for (let x = -(shift % spacing); x < width; x += spacing) context.rect(x, 0, 1, height);
    for (let y = 0; y < height; y += spacing) context.rect(0, y, width, 1);
    context.fillStyle = colour;
    context.fill();
  }
}

function draw() {
  const canvas = byId("trace");
  const [width, height, density] = [canvas.clientWidth, canvas.clientHeight, devicePixelRatio];
  canvas.width = width * density; // which also clears it
  canvas.height = height * density;
  const context = canvas.getContext("2d");
  context.scale(density, density);
  fitAxis(height / SQUARE_PX);
  const pitch = SQUARE_PX / SQUARE_S / (live.fs || 1);
  drawGrid(context, width, height, playhead * pitch);

  const trace = new Path2D();
  const gaps = new Path2D();
  let connected = false;
  for (let sample = Math.floor(playhead - width / pitch); sample < playhead; sample++) {
    const x = width - (playhead - sample) * pitch;
    const value = live.uv[sample - live.first] ?? null;
    if (value === null) gaps.rect(x, 0, pitch + 0.5, height);
    else trace[connected ? "lineTo" : "moveTo"](x, height / 2 - ((value - axis.middle) / axis.size) * SQUARE_PX);
    connected = value !== null;
  }
  context.fillStyle = "rgba(120, 128, 140, 0.35)";
  context.fill(gaps);
  Object.assign(context, { strokeStyle: "#10243e", lineWidth: 1.5, lineJoin: "round" });
  context.stroke(trace);
}

// Windows arrive in steps. The trace runs through each in real time, and hurries if it is behind.
function animate(now, before) {
  if (live && !byId("view").hidden) {
    const newest = live.first + live.uv.length;
    const behind = (newest - playhead) / live.fs;
    playhead = behind > 6 ? newest : Math.min(newest, playhead + ((now - before) / 1000) * live.fs * (behind > 2 ? 1.5 : 1));
    draw();
  }
  requestAnimationFrame((next) => animate(next, now));
}

poll(1000, refreshList);
poll(400, refreshLive);
animate(0, 0);
