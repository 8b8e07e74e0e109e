// Stacked leads on ECG paper.
// `paper` has the sample at the left edge (`left`), the number of samples on view (`count`), and the two scales.
"use strict";

const PX_PER_MM = 4;
const AXIS_HEIGHT = 22;

const laneHeight = (leads) => 5 * PX_PER_MM * (leads === 1 ? 14 : leads <= 3 ? 8 : 5);

// Return the voltage, in µV, at the middle of each lead's lane. It keeps its `old` value while the trace fits.
function centres(view, paper, old) {
  const reach = laneHeight(view.uv.length) / 2 / paper.pxPerUv;
  return view.uv.map((lead, i) => {
    const seen = lead.slice(Math.max(0, paper.left - view.first)).slice(0, paper.count).filter((value) => value !== null);
    if (!seen.length) return old?.[i] ?? 0;
    const sorted = Float64Array.from(seen).sort();
    const [low, median, high] = [sorted[0], sorted[sorted.length >> 1], sorted.at(-1)];
    const middle = clamp((low + high) / 2, median - reach / 2, median + reach / 2);
    return Math.abs(middle - old?.[i]) < reach / 3 ? old[i] : middle;
  });
}

function drawGrid(context, width, height, shift) {
  for (const [spacing, colour] of [[PX_PER_MM, "#fbe9e9"], [5 * PX_PER_MM, "#eeb0b0"]]) {
    context.beginPath();
    for (let x = -(shift % spacing); x < width; x += spacing) context.rect(Math.round(x), 0, 1, height);
    for (let y = 0; y <= height; y += spacing) context.rect(0, y, width, 1);
    context.fillStyle = colour;
    context.fill();
  }
}

function drawLead(context, values, first, paper, yOf, colour, lineWidth, lane) {
  const [line, gaps] = [new Path2D(), new Path2D()];
  let connected = false;
  let gapFrom = null;
  const stop = Math.ceil(paper.left + paper.count) + 1;
  for (let sample = Math.floor(paper.left); sample <= stop; sample++) {
    const x = (sample - paper.left) * paper.pxPerSample;
    const value = values[sample - first]; // null in a gap, and undefined outside what was fetched
    if (value === null && sample < stop) gapFrom ??= x;
    else if (gapFrom !== null) {
      if (lane) gaps.rect(gapFrom, lane[0], Math.max(1, x - gapFrom), lane[1]);
      gapFrom = null;
    }
    if (value != null) {
      if (connected) line.lineTo(x, yOf(value));
      else line.moveTo(x, yOf(value));
    }
    connected = value != null;
  }
  context.fillStyle = "rgba(120, 128, 140, 0.4)";
  context.fill(gaps);
  Object.assign(context, { strokeStyle: colour, lineWidth, lineJoin: "round" });
  context.stroke(line);
}

// Cover the part of a lane's gaps that the sensor did not measure. `spans` holds pairs of first and stop.
function drawNotMeasured(context, spans, paper, top, height) {
  context.fillStyle = "#d9c7ee";
  for (const [first, stop] of spans) {
    context.fillRect((first - paper.left) * paper.pxPerSample, top, Math.max(1, (stop - first) * paper.pxPerSample), height);
  }
}

function label(context, text, x, y) {
  context.fillStyle = "rgba(255, 255, 255, 0.85)";
  context.fillRect(x - 3, y - 12, context.measureText(text).width + 6, 16);
  context.fillStyle = "#1c2430";
  context.fillText(text, x, y);
}

function drawAxis(context, view, paper, y) {
  const step = [0.5, 1, 2, 5, 10, 30].find((seconds) => seconds * view.fs * paper.pxPerSample >= 90) ?? 60;
  const first = Math.ceil(timeOf(view, Math.max(view.skip, paper.left)) / step - 1e-6) * step;
  for (let time = first, ticks = 0; ticks < 60; time += step, ticks++) {
    const sample = sampleAt(view, time, paper.left);
    const x = Math.round((sample - paper.left) * paper.pxPerSample);
    if (sample > view.samples || Math.abs(timeOf(view, sample) - time) > 0.01) continue;
    label(context, clockText(view, time, step < 1 ? 1 : 0), x + 4, y + 15);
    context.fillRect(x, y, 1, 8);
  }
}

function drawTrace(canvas, view, paper, middles, callipers) {
  const lane = laneHeight(view.uv.length);
  const height = lane * view.uv.length;
  canvas.style.height = `${height + 2 * AXIS_HEIGHT}px`;
  const context = freshContext(canvas);
  drawAxis(context, view, paper, 0);
  context.translate(0, AXIS_HEIGHT);
  drawGrid(context, canvas.clientWidth, height, timeOf(view, paper.left) * view.fs * paper.pxPerSample);
  view.uv.forEach((lead, i) => {
    const yOf = (uv) => (i + 0.5) * lane - (uv - middles[i]) * paper.pxPerUv;
    drawLead(context, lead, view.first, paper, yOf, "#10243e", view.overlay_uv ? 2.6 : 1.3, [i * lane, lane]);
    drawNotMeasured(context, view.not_measured[i], paper, i * lane, lane);
    if (view.overlay_uv) drawLead(context, view.overlay_uv[i], view.first, paper, yOf, "#1ab0ff", 1.1, null);
    label(context, view.channels[i], 6, i * lane + 17);
  });
  drawAxis(context, view, paper, height);
  if (callipers) {
    const [a, b] = callipers.map((sample) => (sample - paper.left) * paper.pxPerSample);
    context.fillStyle = "rgba(30, 111, 217, 0.12)";
    context.fillRect(a, 0, b - a, height);
    context.fillStyle = "#1e6fd9";
    for (const x of [a, b]) context.fillRect(x - 0.5, 0, 1.5, height);
  }
}
