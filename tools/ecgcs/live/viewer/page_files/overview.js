// The whole recording: its runs side by side, each as wide as it is long.
"use strict";

const PLOT_HEIGHT = 100;

// Return each run's place: its left edge and width in pixels, and xOf, which maps a sample to a pixel.
function layOut(runs, width) {
  const seconds = runs.map((run) => (run.samples - run.skip) / run.fs);
  const least = seconds.reduce((a, b) => a + b, 1e-9) / Math.max(100, 4 * runs.length); // so that each can be clicked
  const sizes = seconds.map((own) => Math.max(own, least));
  const total = sizes.reduce((a, b) => a + b, 0);
  let x = 0;
  return runs.map((run, i) => {
    const place = { run, x, width: (width * sizes[i]) / total };
    x += place.width;
    place.xOf = (sample) => place.x + place.width * clamp((sample - run.skip) / Math.max(1, run.samples - run.skip), 0, 1);
    return place;
  });
}

// Return the run and the sample at a pixel.
function overviewAt(runs, width, x) {
  const { run, ...place } = layOut(runs, width).findLast((place) => place.x <= Math.max(0, x));
  return [run, run.skip + ((x - place.x) / place.width) * (run.samples - run.skip)];
}

// Return the hatching for what has not been read yet.
function unread(context) {
  const tile = new OffscreenCanvas(8, 8).getContext("2d");
  tile.strokeStyle = "#aab2bd";
  tile.stroke(new Path2D("M0 8L8 0"));
  return context.createPattern(tile.canvas, "repeat");
}

function drawBins(context, { run, xOf }, yOf) {
  const line = new Path2D();
  const hatching = run.received.includes(null) && unread(context);
  run.received.forEach((received, i) => {
    const [a, b] = [0, 1].map((edge) => xOf(run.bin_first + (i + edge) * run.bin_samples));
    const fill = (colour, top, height) => {
      context.fillStyle = colour;
      context.fillRect(a, top, b - a + 0.5, height);
    };
    if (received === null) fill(hatching, 0, PLOT_HEIGHT);
    else if (received < 1) {
      const height = Math.max(6, (1 - received) * PLOT_HEIGHT);
      const notMeasured = (height * run.not_measured[i]) / (1 - received);
      fill("#c4c9d1", PLOT_HEIGHT - height, height - notMeasured);
      fill("#d9c7ee", PLOT_HEIGHT - notMeasured, notMeasured);
    }
    if (run.doubtful[i]) fill("#f5b83d", 0, 6);
    const rate = run.heart_rate_bpm[i];
    if (rate) {
      fill("#b9d4f7", yOf(run.highest_bpm[i]), yOf(run.lowest_bpm[i]) - yOf(run.highest_bpm[i]));
      if (run.heart_rate_bpm[i - 1]) line.lineTo(a, yOf(rate));
      else line.moveTo(a, yOf(rate));
      line.lineTo(b, yOf(rate));
    }
  });
  Object.assign(context, { strokeStyle: "#1e6fd9", lineWidth: 1.4 });
  context.stroke(line);
}

// Mark the bins that hold any stretch of one kind, widely enough to be seen.
function drawMarks(context, { run, xOf }, kind, colour, top, height) {
  context.fillStyle = colour;
  run[kind].forEach((share, i) => {
    const [a, b] = [0, 1].map((edge) => xOf(run.bin_first + (i + edge) * run.bin_samples));
    if (share) context.fillRect(Math.min(a, context.canvas.clientWidth - 3), top, Math.max(3, b - a + 0.5), height);
  });
}

function drawTimes(context, places, width) {
  for (let x = 0; x < width - 100; x += 150) {
    const [run, sample] = overviewAt(places.map((place) => place.run), width, x);
    const time = timeOf(run, sample);
    const manyDays = run.clock && timeOf(places.at(-1).run, places.at(-1).run.samples) - timeOf(places[0].run, 0) > DAY_S / 2;
    context.fillStyle = "#556070";
    context.fillRect(x, PLOT_HEIGHT, 1, 6);
    context.fillText(manyDays ? `${dayOf(time)} ${clockText(run, time).slice(0, 5)}` : clockText(run, time), x + 4, PLOT_HEIGHT + 15);
  }
}

function drawOverview(canvas, runs, shownRun, paper) {
  const context = freshContext(canvas);
  const width = canvas.clientWidth;
  if (!runs.length) return;
  const rates = runs.flatMap((run) => [...run.lowest_bpm, ...run.highest_bpm]).filter(Boolean);
  const [low, high] = [Math.min(60, ...rates) - 10, 1.3 * Math.max(100, ...rates)];
  const yOf = (rate) => PLOT_HEIGHT * (1 - (rate - low) / (high - low));
  const places = layOut(runs, width);
  context.fillStyle = "#f7f9fc";
  context.fillRect(0, 0, width, PLOT_HEIGHT);
  for (const place of places) drawBins(context, place, yOf);
  for (const place of places) {
    drawMarks(context, place, "unclear", "#8a6d3b", 6, 6);
    drawMarks(context, place, "no_beats", "#d7191c", 12, 10);
    context.fillStyle = "#b3261e";
    if (place.x) context.fillRect(place.x - 1, 0, 2, PLOT_HEIGHT);
    if (place.run.run === shownRun) {
      const a = Math.min(width - 5, place.xOf(paper.left));
      Object.assign(context, { strokeStyle: "#1c2430", lineWidth: 1.5 });
      context.strokeRect(a + 1, 1, Math.max(3, place.xOf(paper.left + paper.count) - a - 2), PLOT_HEIGHT - 2);
    }
  }
  for (let rate = 60; yOf(rate) > 28; rate += high - low > 110 ? 60 : 40) {
    context.fillStyle = "rgba(85, 96, 112, 0.2)";
    context.fillRect(0, yOf(rate), width, 1);
    label(context, `${rate}`, 8, yOf(rate) + 4);
  }
  drawTimes(context, places, width);
}
