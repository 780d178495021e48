// The operator's figures.

import { percent, wordFor } from "./common.js";
import { svg } from "./figures.js";

const WIDTH = 520;
const DECIBELS = [-25, 35]; // of every spectrum, so that channels can be compared
const N_CLASS_STYLES = 5;

const theme = getComputedStyle(document.documentElement);
const [TRACE, BAD, GRID, SPECTRUM] = ["--text", "--orange", "--card", "--blue"].map((name) => theme.getPropertyValue(name));

const clamped = (value, [low, high]) => Math.min(high, Math.max(low, value));
const scale = ([low, high], [from, to]) => (value) => from + ((to - from) * (value - low)) / (high - low);
const styleOf = (label) => `class-${label % N_CLASS_STYLES}`;
const text = (x, y, words, kind = "") => svg("text", { x, y, class: kind }, `${words}`.replace(/^-(?=\d)/, "−"));
const line = (kind, x1, y1, x2, y2) => svg("line", { class: kind, x1, y1, x2, y2 });
const curve = (kind, xs, ys) => svg("polyline", { class: `line ${kind}`, points: xs.map((x, i) => `${x},${ys[i]}`).join(" ") });

function show(figure, height, parts) {
  figure.setAttribute("viewBox", `0 0 ${WIDTH} ${height}`);
  figure.replaceChildren(...parts);
}

function cleared(canvas) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight].map((size) => Math.round(size * devicePixelRatio));
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  const pen = canvas.getContext("2d");
  pen.clearRect(0, 0, width, height);
  pen.lineWidth = 0.8 * devicePixelRatio;
  pen.beginPath();
  return pen;
}

// As on a clinical monitor, the trace stands still and new samples overwrite the oldest.
export function drawTrace(canvas, values, signal, microvolts, isBad) {
  const pen = cleared(canvas);
  if (!values) return;
  const { tracePoints, traceEnd, traceSeconds } = signal;
  const x = scale([0, tracePoints], [0, canvas.width]);
  const y = scale([-microvolts, microvolts], [canvas.height - 1, 1]);
  pen.fillStyle = GRID;
  for (let second = 0; second < traceSeconds; second++) pen.fillRect((canvas.width * second) / traceSeconds, 0, 1, canvas.height);
  const shown = values.subarray(-Math.round(0.98 * tracePoints)); // A gap marks the present.
  shown.forEach((value, i) => {
    const place = (traceEnd - shown.length + i) % tracePoints;
    pen[place ? "lineTo" : "moveTo"](x(place), y(clamped(value, [-microvolts, microvolts])));
  });
  pen.strokeStyle = isBad ? BAD : TRACE;
  pen.stroke();
}

export function drawSmallSpectrum(canvas, decibels) {
  const pen = cleared(canvas);
  if (!decibels) return;
  const [x, y] = [scale([0, decibels.length - 1], [0, canvas.width]), scale(DECIBELS, [canvas.height - 1, 1])];
  decibels.forEach((value, i) => pen.lineTo(x(i), y(clamped(value, DECIBELS))));
  pen.strokeStyle = SPECTRUM;
  pen.stroke();
}

export function drawSpectrum(figure, frequencies, spectra, chosen) {
  const [left, right, top, bottom] = [32, WIDTH - 20, 4, 104];
  const [x, y] = [scale([0, frequencies.at(-1)], [left, right]), scale(DECIBELS, [bottom, top])];
  const median = frequencies.map((_, i) => Float32Array.from(spectra, (row) => row[i]).sort()[spectra.length >> 1]);
  const drawn = (kind, row) => curve(kind, frequencies.map(x), Array.from(row, (value) => y(clamped(value, DECIBELS))));
  const ticks = [0, 10, 20, 30, 40, 50, 60, 70].filter((hertz) => hertz <= frequencies.at(-1));
  show(figure, 122, [
    ...[-20, 0, 20].flatMap((level) => [line("grid", left, y(level), right, y(level)), text(left - 6, y(level), level, "end")]),
    line("axis", left, bottom, right, bottom),
    ...ticks.map((hertz) => text(x(hertz), bottom + 11, hertz === ticks.at(-1) ? `${hertz} Hz` : hertz)),
    drawn("median", median),
    drawn("", spectra[chosen]),
    line("line median", right - 130, top + 6, right - 112, top + 6),
    text(right - 106, top + 6, "median of the cap", "start"),
  ]);
}

export function drawClasses(figure, { progress, classes }) {
  const rows = [
    ...progress.byClass.map((row, label) => ({ ...row, name: wordFor(classes[label]), kind: styleOf(label) })),
    { ...progress, name: "All", kind: "all" },
  ];
  const [x, bottom] = [scale([0, 1], [125, 395]), 19 * rows.length + 2];
  const marks = rows.flatMap(({ name, kind, n, hits, low, high }, i) => {
    const y = 10 + 19 * i;
    const label = [line(`line ${kind}`, 0, y, 22, y), text(28, y, name.length > 14 ? `${name.slice(0, 13)}…` : name, "start strong")];
    if (!n) return [...label, text(WIDTH, y, "no trial yet", "end")];
    const interval = line(`line ${kind}`, x(low), y, x(high), y);
    interval.style.strokeDasharray = "none";
    const dot = svg("circle", { class: `dot ${kind}`, cx: x(hits / n), cy: y, r: 4 });
    return [...label, interval, dot, text(445, y, percent(hits / n), "end strong"), text(WIDTH, y, `${hits} of ${n}`, "end")];
  });
  show(figure, bottom + 18, [
    ...[0, 1].flatMap((share) => [line("grid", x(share), 0, x(share), bottom), text(x(share), bottom + 10, percent(share))]),
    line("chance", x(progress.chance), 0, x(progress.chance), bottom),
    text(x(progress.chance), bottom + 10, "chance"),
    ...marks,
  ]);
}

export function drawDesynchronisation(figure, { sites, bands, times, change }) {
  const [left, top, height, gap, range] = [104, 18, 72, 14, [-100, 100]];
  const width = (WIDTH - left + gap) / sites.length - gap;
  const seconds = Array.from({ length: Math.floor(times.at(-1)) + 1 }, (_, second) => second);
  const parts = bands.flatMap(({ name, low, high }, row) => {
    const upper = top + row * (height + gap);
    const y = scale(range, [upper + height, upper]);
    const panels = sites.flatMap((site, column) => {
      const start = left + column * (width + gap);
      const x = scale([times[0], times.at(-1)], [start, start + width]);
      const ticks = seconds.filter((second) => seconds.length < 7 || second % 2 === 0);
      return [
        ...[-100, -50, 0, 50, 100].map((level) => line(level ? "grid" : "axis", start, y(level), start + width, y(level))),
        line("chance", x(0), upper, x(0), upper + height),
        ...(row ? ticks.map((second) => text(x(second), upper + height + 11, second ? `${second} s` : "cue")) : [text(start + width / 2, 7, site, "strong")]),
        ...change[row][column].flatMap((course, label) =>
          (course ? [curve(styleOf(label), times.map(x), course.map((value) => y(clamped(value, range))))] : [])),
      ];
    });
    return [
      text(0, y(0) - 7, name, "start strong"),
      text(0, y(0) + 8, `${low}–${high} Hz`, "start"),
      ...[[-50, "−50\u00a0%"], [0, "0"], [50, "+50\u00a0%"]].map(([level, words]) => text(left - 6, y(level), words, "end")),
      ...panels,
    ];
  });
  show(figure, top + bands.length * (height + gap) + 6, parts);
}
