// Panels that share one time axis. Times are seconds from the span's start.
"use strict";
const data = JSON.parse(document.getElementById("data").textContent);
const LEFT = 80, RIGHT = 40, TOP = 8, BOTTOM = 36, DAY_S = 86400;
const STEPS_S = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200];
const unpack = (text) => new Float64Array(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer);
const panels = data.traces.map((trace, k) => ({
  time: unpack(trace.time_s), values: unpack(trace.values), bounds: Object.entries(trace.bounds),
  canvas: document.querySelectorAll("canvas")[k], output: document.querySelectorAll("output")[k],
}));
let view = [0, data.span_s], dragFrom = null;

const stamp = (t) => data.dated ? new Date(Math.round((data.origin_s + t) * 1e3)).toISOString()
  : `${(data.origin_s + t).toFixed(3)} s`;
const toX = (panel, t) => LEFT + (t - view[0]) / (view[1] - view[0]) * (panel.canvas.clientWidth - LEFT - RIGHT);
const toTime = (panel, x) => view[0] + (x - LEFT) / (panel.canvas.clientWidth - LEFT - RIGHT) * (view[1] - view[0]);
const roundStep = (least) => [1, 2, 5, 10].map((m) => m * 10 ** Math.floor(Math.log10(least))).find((s) => s >= least);

function rowAt(time, t) {
  let low = 0, high = time.length;
  while (low < high) { const middle = (low + high) >> 1; if (time[middle] < t) low = middle + 1; else high = middle; }
  return low;
}

function ticks(low, high, step) {
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.max(Math.floor(high / step) - first + 1, 0) }, (_, k) => (first + k) * step);
}

function draw(panel) {
  const { canvas, time, values } = panel, width = canvas.clientWidth, bottom = canvas.clientHeight - BOTTOM;
  canvas.width = width * devicePixelRatio;
  canvas.height = canvas.clientHeight * devicePixelRatio;
  const pen = canvas.getContext("2d"), first = rowAt(time, view[0]), end = rowAt(time, view[1] + 1e-7);
  pen.scale(devicePixelRatio, devicePixelRatio);
  let low = Infinity, high = -Infinity;
  const include = (value) => { if (value < low) low = value; if (value > high) high = value; };
  values.subarray(first, end).forEach(include);
  panel.bounds.forEach(([, bound]) => include(bound));
  if (low > high) [low, high] = [0, 1];
  const margin = Math.max(0.05 * (high - low), 1e-9 * Math.abs(high)) || 1;
  low -= margin; high += margin;
  const toY = (value) => bottom - (value - low) / (high - low) * (bottom - TOP);
  const rule = (colour, x0, y0, x1, y1) => {
    pen.strokeStyle = colour; pen.beginPath(); pen.moveTo(x0, y0); pen.lineTo(x1, y1); pen.stroke();
  };

  pen.font = "12px system-ui"; pen.fillStyle = data.colours.ink; pen.textAlign = "right";
  for (const value of ticks(low, high, roundStep((high - low) / 6))) {
    rule("#ddd", LEFT, toY(value), width - RIGHT, toY(value));
    pen.fillText(+value.toPrecision(12), LEFT - 6, toY(value) + 4);
  }
  const least = (view[1] - view[0]) / 8;
  const step = !data.dated || least < 1 ? roundStep(least) : STEPS_S.find((s) => s >= least) ?? DAY_S * Math.ceil(least / DAY_S);
  pen.textAlign = "center";
  for (const tick of ticks(data.origin_s + view[0], data.origin_s + view[1], step)) {
    const x = toX(panel, tick - data.origin_s), text = stamp(tick - data.origin_s);
    rule("#ddd", x, TOP, x, bottom);
    pen.fillText(data.dated ? text.slice(11, step < 1 ? 23 : 19) : text, x, bottom + 15);
    if (data.dated) pen.fillText(text.slice(0, 10), x, bottom + 30);
  }

  pen.beginPath(); pen.rect(LEFT - 2, TOP, width - LEFT - RIGHT + 4, bottom - TOP); pen.clip();
  pen.fillStyle = data.colours.eclipse;
  for (const [start, length] of data.eclipses_s) {
    pen.fillRect(toX(panel, start), TOP, toX(panel, start + length) - toX(panel, start), bottom);
  }
  pen.strokeStyle = pen.fillStyle = data.colours.line; pen.beginPath();
  const x0 = toX(panel, 0), perSecond = toX(panel, 1) - x0;
  for (let row = Math.max(first - 1, 0); row < Math.min(end + 1, time.length); row++) {
    if (Number.isNaN(values[row])) continue;
    const x = x0 + perSecond * time[row], y = toY(values[row]), startsRun = !Number.isFinite(values[row - 1]);
    if (startsRun) pen.moveTo(x, y); else pen.lineTo(x, y);
    if (startsRun || end - first < 300) pen.fillRect(x - 1.5, y - 1.5, 3, 3);
  }
  pen.stroke();
  pen.setLineDash([6, 4]);
  for (const [key, bound] of panel.bounds) rule(data.colours[key.split("_")[0]], LEFT, toY(bound), width, toY(bound));
  panel.drawn = pen.getImageData(0, 0, canvas.width, canvas.height);
}

function show(span) {
  view = span;
  document.getElementById("view").textContent = view.map(stamp).join(" to ");
  panels.forEach(draw);
}

// Each panel names its nearest row with that row's own time, so that no value is invented in a gap.
function point(t) {
  for (const panel of panels) {
    const after = rowAt(panel.time, t), pen = panel.canvas.getContext("2d");
    const row = [after - 2, after - 1, after].filter((k) => Number.isFinite(panel.values[k]))
      .sort((a, b) => Math.abs(panel.time[a] - t) - Math.abs(panel.time[b] - t))[0];
    panel.output.textContent = row === undefined ? "" : `${+panel.values[row].toPrecision(10)} at ${stamp(panel.time[row])}`;
    pen.putImageData(panel.drawn, 0, 0);
    pen.fillStyle = "#0003";
    pen.fillRect(toX(panel, t), TOP, toX(panel, dragFrom ?? t) - toX(panel, t) || 1, panel.canvas.clientHeight);
  }
}

for (const panel of panels) {
  const timeOf = (event) => toTime(panel, event.offsetX);
  panel.canvas.onpointerdown = (event) => { dragFrom = timeOf(event); panel.canvas.setPointerCapture(event.pointerId); };
  panel.canvas.onpointermove = (event) => point(timeOf(event));
  panel.canvas.onpointerup = (event) => {
    const span = [dragFrom ?? timeOf(event), timeOf(event)].sort((a, b) => a - b);
    dragFrom = null;
    if (span[1] - span[0] > Math.max((view[1] - view[0]) / 200, 1e-3)) show(span);
  };
  panel.canvas.ondblclick = () => show([0, data.span_s]);
}
addEventListener("resize", () => show(view));
show(view);
