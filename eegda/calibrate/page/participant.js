// Shows the view that the session sends, and tells it of buttons, of drawn cues and of whether anyone can see the page.

import {
  $, ADVICE, connect, element, kindOf, percent, readiness, redraw, send, showCards, showEnding, showOptions, showSource,
  trialCount, wordFor, write,
} from "./common.js";
import { drawCurve, drawField, drawHead } from "./figures.js";

const SHAPES = {
  fixation: "M-22 0H22M0 -22V22",
  left: "M30 0H-30M-6 -24L-30 0L-6 24",
  right: "M-30 0H30M6 -24L30 0L6 24",
  up: "M0 30V-30M-24 -6L0 -30L24 -6",
  down: "M0 -30V30M-24 6L0 30L24 6",
  other: "M-24 0a24 24 0 1 0 48 0a24 24 0 1 0 -48 0",
  hit: "M-28 2L-9 22L28 -22",
  miss: "M-22 -22L22 22M22 -22L-22 22",
  blank: "",
};
const REPEATS = {
  interrupted: "That trial was interrupted, and will come again.",
  disturbed: "The signal was too disturbed. That trial was not learnt, and will come again.",
};
const PAUSES = {
  person: { title: "Paused", advice: "Take your time. An interrupted trial is not kept, and comes again." },
  stream: { title: "The signal is lost", more: "The session goes on by itself when it returns." },
  signal: { more: "The run goes on by itself when the signal is sound." },
  gone: { title: "eegda has stopped", advice: "Every finished trial is saved. The terminal says where." },
  replaced: { title: "Open in another tab", advice: "The session goes on there. Reload this page to bring it back here." },
};
const TONE = { hertz: 1000, seconds: 0.07, volume: 0.2 };

let view, audio, lastCue, lastTone, shownScreen;
let clockOffsets = [];

function playTone() {
  if (audio?.state !== "running") return;
  const [wave, gain] = [new OscillatorNode(audio, { frequency: TONE.hertz }), new GainNode(audio, { gain: 0 })];
  // A sudden start or end would click.
  gain.gain.setValueCurveAtTime([0, ...Array(5).fill(TONE.volume), 0], audio.currentTime, TONE.seconds);
  wave.connect(gain).connect(audio.destination);
  wave.start();
  wave.stop(audio.currentTime + TONE.seconds);
}

// A browser stays silent until someone has clicked on the page or pressed a key.
function prepareSound() {
  const isAllowed = navigator.userActivation?.hasBeenActive ?? true;
  if (view?.options.tone && isAllowed) (audio ??= new AudioContext()).resume();
  $("muted").hidden = !view?.options.tone || isAllowed || view.screen === "done";
}

function toggleFullScreen() {
  if (document.fullscreenElement) document.exitFullscreen();
  else document.documentElement.requestFullscreen();
}

function lookOf({ phase, cue, predicted }) {
  if (phase !== "feedback") return phase;
  if (!view.hasFeedback) return "blank";
  return predicted === cue ? "hit" : "miss";
}

const screens = {
  check() {
    const { electrodes, trial, runTrials, runSeconds, classes, offered, hasFeedback } = view;
    redraw("head", electrodes.filter((e) => e.place), drawHead);
    redraw("unplaced", electrodes.filter((e) => !e.place), (list, unplaced) => list.replaceChildren(...unplaced.map((e) =>
      element("li", { className: kindOf(e) }, kindOf(e) === "bad" ? `${e.name}: ${e.state}` : e.name))));
    showCards("readiness", readiness(view));
    $("about-rest").hidden = !classes.includes("rest");
    write("about-feedback", hasFeedback ? "You see what the decoder made of it. Then it learns from the trial."
      : "Relax while the screen is blank. In this run you do not see what the decoder made of it.");
    write("run-length", `A run has ${runTrials} trials and takes about ${Math.ceil(runSeconds / 60)} min. Esc pauses it.`);
    const isBlocked = offered.includes("anyway");
    write("start", (trial ? "Go on with the run" : "Start a run") + (isBlocked ? " anyway" : ""));
    $("start").dataset.command = isBlocked ? "anyway" : "trials";
    $("start").classList.toggle("primary", !isBlocked);
  },

  trials() {
    const { phase, cue, number, predicted, confidence, done, total, whyRepeated, isCueNear, agreement } = view.trial;
    const look = lookOf(view.trial);
    $("stage").className = look;
    $("stage").style.setProperty("--agreement", `${100 * (agreement ?? 0)}%`);
    $("shape").setAttribute("d", SHAPES[phase === "cue" ? view.ways[cue] : look] ?? SHAPES.other);
    write("word", { cue: wordFor(cue), hit: "Recognised", miss: "Not recognised" }[look] ?? "");
    write("remark", ["hit", "miss"].includes(look) ? `Decoded as: ${wordFor(predicted)}, ${percent(confidence)}` : REPEATS[whyRepeated] ?? "");
    write("count", trialCount(view));
    Object.assign($("run-bar"), { max: total, value: done });
    if (isCueNear && view.options.tone && !view.paused && number !== lastTone) {
      lastTone = number;
      playTone();
    }
    if (phase === "cue" && number !== lastCue) {
      lastCue = number;
      // The first callback comes before the frame with the cue is painted, and the second when it is on the screen.
      requestAnimationFrame(() => requestAnimationFrame((shown) =>
        send({ drawn: number, at: shown / 1000 + Math.max(...clockOffsets) })));
    }
  },

  progress() {
    const { n, hits, accuracy, low, high, chance, advice } = view.progress;
    for (const part of document.querySelectorAll(".score")) part.hidden = !view.hasFeedback;
    $("progress").classList.toggle("split", view.hasFeedback);
    redraw("curve", view.progress, drawCurve);
    write("accuracy", percent(accuracy));
    write("interval", `${hits} of ${n} trials were recognised. The 95\u00a0% interval is ${percent(low)} to ${percent(high)}, `
      + `which ${low > chance ? "is" : "is not yet clearly"} above the chance level of ${percent(chance)}.`);
    const [title, text] = view.hasFeedback ? ADVICE[advice] : [`${n} trials are done`, "This run has no feedback, so no accuracy is shown."];
    showCards("advice", [{ title, advice: text }, ...readiness(view).filter((card) => card.kind)]);
    write("next-run", view.trial ? "Go on with the run" : "Another run");
  },

  control() {
    const { target, probabilities, hits, misses } = view.control;
    drawField($("field"), view.ways, view.control);
    write("hint", target ? `Imagine: ${wordFor(target)}` : probabilities.some(Boolean) ? "Relax." : "Get ready…");
    write("score", `Rings reached: ${hits} of ${hits + misses}.`);
    $("meters").replaceChildren(...view.classes.map((name, i) =>
      element("label", {}, wordFor(name), element("progress", { value: probabilities[i] }))));
  },

  done: () => showEnding(view),
};

function showPause(pause) {
  if (!pause || !(pause.cause in PAUSES)) return $("pause").close();
  const { title, advice, more = "" } = { ...PAUSES[pause.cause], ...pause };
  write("pause-title", title);
  write("pause-text", `${advice} ${more}`);
  const isConnected = !["gone", "replaced"].includes(pause.cause);
  for (const button of $("pause").querySelectorAll("button")) button.hidden ||= !isConnected;
  $("anyway").hidden ||= pause.cause !== "signal";
  if ($("pause").open) return;
  $("pause").showModal();
  // A key that is pressed by chance must not finish the session, nor accept a fault.
  (pause.cause === "person" ? $("resume") : $("pause")).focus();
}

function render() {
  showSource(view);
  showOptions(view);
  document.body.dataset.screen = view.screen;
  for (const step of document.querySelectorAll("[data-step]")) step.ariaCurrent = step.dataset.step === view.screen ? "step" : null;
  for (const section of document.querySelectorAll("section")) section.hidden = section.id !== view.screen;
  screens[view.screen]();
  for (const button of document.querySelectorAll("button[data-command]")) button.hidden = !view.offered.includes(button.dataset.command);
  showPause(view.screen === "done" ? null : view.paused);
  prepareSound();
  if (view.screen !== shownScreen) $(view.screen).querySelector(".primary")?.focus({ preventScroll: true });
  shownScreen = view.screen;
}

$("full-screen").hidden = !document.fullscreenEnabled;
$("full-screen").addEventListener("click", toggleFullScreen);
document.addEventListener("keydown", (event) => {
  if (event.repeat || event.ctrlKey || event.metaKey || event.altKey) return;
  if (event.key.toLowerCase() === "f") toggleFullScreen();
  if (event.key !== "Escape") return;
  event.preventDefault();
  send({ command: view?.paused?.cause === "person" ? "resume" : "pause" });
});
// In full screen the browser keeps Esc for itself.
document.addEventListener("fullscreenchange", () => document.fullscreenElement || send({ command: "pause" }));
for (const kind of ["click", "keyup"]) document.addEventListener(kind, prepareSound);
document.addEventListener("visibilitychange", () => send({ open: !document.hidden }));

connect({
  onOpen: () => send({ open: !document.hidden }),
  onView(newView) {
    view = newView;
    // The message that travelled fastest gives the best offset to the session's clock.
    clockOffsets = [...clockOffsets.slice(-20), view.clock - performance.now() / 1000];
    render();
  },
  onGone: (cause) => showPause({ cause }),
});
