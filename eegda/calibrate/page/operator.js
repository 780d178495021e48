// The operator's view: the signal as it comes, alerts, the result so far, and the session's buttons.

import { drawClasses, drawDesynchronisation, drawSmallSpectrum, drawSpectrum, drawTrace } from "./charts.js";
import {
  $, ADVICE, connect, element, kindOf, readiness, redraw, showCards, showEnding, showOptions, showSource, trialCount,
  wordFor, write,
} from "./common.js";

const LOUD_MAINS = 20; // µV, which is as strong as the EEG itself
const SCREENS = { check: "Signal check", progress: "Between runs", control: "Free control", done: "Ended" };

let view, chosen;

// The rows of a frame's 16-bit numbers, in µV or dB.
function unpacked(text, nRows, step) {
  const letters = atob(text);
  const bytes = new Uint8Array(letters.length).map((_, i) => letters.charCodeAt(i));
  const values = new Float32Array(new Int16Array(bytes.buffer)).map((steps) => steps * step);
  const length = values.length / nRows;
  return Array.from({ length: nRows }, (_, row) => values.subarray(row * length, (row + 1) * length));
}

function status({ screen, trial, paused, hasFeedback }) {
  if (screen !== "trials") return SCREENS[screen];
  const phases = { fixation: "cross", cue: `cue, ${wordFor(trial.cue)}`, feedback: `${wordFor(trial.cue)} decoded as ${wordFor(trial.predicted)}` };
  return `${trialCount(view)}${hasFeedback ? "" : " (no feedback)"}: ${paused ? "paused" : phases[trial.phase]}`;
}

function alerts({ screen, paused, isPageOpen, trial }) {
  if (screen === "done") return [];
  const cards = paused?.cause === "stream" ? [{ kind: "warning", title: "The signal is lost", advice: paused.advice }] : readiness(view);
  if (!isPageOpen) {
    cards.unshift({ kind: "warning", title: "The participant's page is not visible", advice: "Open the first address in a window of its own. A run waits until then." });
  }
  if (screen === "trials" && trial.whyRepeated === "disturbed") {
    cards.unshift({ kind: "warning", title: "The last trial was beyond repair", advice: "It was not learnt, and comes again." });
  }
  return cards.map((card) => (card.kind || screen === "check" ? card : { title: card.title }));
}

function showButtons({ offered, trial, paused }) {
  const isBlocked = offered.includes("anyway");
  $("start").dataset.command = isBlocked ? "anyway" : "trials";
  write("start", (trial ? "Go on with the run" : "Start a run") + (isBlocked ? " anyway" : ""));
  if (view.screen === "trials" && !paused) write("start", "Start a run");
  $("start").classList.toggle("primary", !isBlocked);
  $("hold").dataset.command = offered.includes("resume") ? "resume" : "pause";
  write("hold", offered.includes("resume") ? "Go on" : "Pause");
  for (const button of document.querySelectorAll("button[data-command]")) button.disabled = !offered.includes(button.dataset.command);
}

function makeRows(list, names) {
  chosen = Math.max(0, names.indexOf("C3"));
  list.replaceChildren(...names.map((name, row) => element("button", { onclick: () => (chosen = row) },
    element("span", { title: name }, name), element("span", {}), element("canvas", {}), element("canvas", {}), element("span", {}))));
}

function showSignal({ electrodes, signal }) {
  redraw("rows", electrodes.map((e) => e.name), makeRows);
  const [traces, spectra] = ["traces", "spectra"].map((part) => (signal ? unpacked(signal[part], electrodes.length, signal.step) : []));
  electrodes.forEach((electrode, i) => {
    const row = $("rows").children[i];
    const [, state, trace, spectrum, mains] = row.children;
    Object.assign(row, { className: `row ${kindOf(electrode)}`, ariaPressed: i === chosen });
    state.textContent = electrode.state;
    mains.textContent = signal?.mains ? `${signal.mains[i].toFixed(signal.mains[i] < 100 ? 1 : 0)} µV` : "–";
    mains.className = signal?.mains?.[i] >= LOUD_MAINS ? "loud" : "";
    drawTrace(trace, traces[i], signal, +$("scale").value, kindOf(electrode) === "bad");
    drawSmallSpectrum(spectrum, spectra[i]);
  });
  write("chosen", electrodes[chosen].name);
  if (!signal) return $("spectrum").replaceChildren();
  write("about-traces", `${signal.band[0]} to ${+signal.band[1].toFixed(0)} Hz, as referenced by the amplifier`);
  write("seconds", `The last ${signal.traceSeconds} s`);
  write("about-mains", signal.mainsFrequency ? `${signal.mainsFrequency} Hz RMS` : "Mains");
  drawSpectrum($("spectrum"), signal.frequencies, spectra, chosen);
}

function showResults({ progress, classes, desynchronisation }) {
  redraw("classes", { progress, classes }, drawClasses);
  write("about-accuracy", `Before learning, with 95\u00a0% intervals${progress.advice === "early" ? "" : `. ${ADVICE[progress.advice][0]}.`}`);
  if (desynchronisation === undefined) return; // The last message has no measurements.
  $("desynchronisation").toggleAttribute("hidden", !desynchronisation);
  if (desynchronisation) redraw("desynchronisation", desynchronisation, drawDesynchronisation);
  const lacking = progress.n ? "No electrode is near C3, Cz or C4." : "It appears after the first trial.";
  const expected = classes.includes("left") ? "Expect a fall opposite the hand: at C4 for the left, and at C3 for the right." : "";
  write("about-desynchronisation", desynchronisation ? expected : lacking);
}

function render() {
  document.body.classList.remove("gone");
  write("subject", view.subject);
  write("status", status(view));
  showSource(view);
  showButtons(view);
  showOptions(view);
  showCards("alerts", alerts(view));
  redraw("notices", view.notices, (list, notices) => list.replaceChildren(...notices.toReversed().map(({ time, text }) =>
    element("li", {}, element("time", {}, time), text))));
  if (view.screen !== "done" || view.signal) showSignal(view);
  showResults(view);
  $("ending").hidden = view.screen !== "done";
  if (view.screen === "done") showEnding(view);
}

let isFrameAskedFor = false;

connect({
  // Only the latest view is drawn, so a slow or hidden page builds up no backlog.
  onView(newView) {
    view = newView;
    if (isFrameAskedFor) return;
    isFrameAskedFor = true;
    requestAnimationFrame(() => {
      isFrameAskedFor = false;
      render();
    });
  },
  onGone: () => requestAnimationFrame(() => {
    document.body.classList.add("gone");
    write("status", "eegda has stopped. Every finished trial is saved.");
    for (const control of document.querySelectorAll("[data-command]")) control.disabled = true;
  }),
});
