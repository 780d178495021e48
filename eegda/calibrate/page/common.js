// What the participant's page and the operator's share. Names only ever become text nodes.

const REPLACED = 4000;
const WORDS = new Map([["left", "Left hand"], ["right", "Right hand"], ["feet", "Feet"], ["tongue", "Tongue"], ["rest", "Rest"]]);

export const ADVICE = {
  early: ["Go on with another run", "It takes 60 trials to tell whether more of them help."],
  improving: ["More trials still help", "On the latest trials, the decoder did better than it would have without its recent learning."],
  level: ["More trials no longer help", "There is little left to gain today. Try free control, or finish and go on another day."],
  chance: ["Not above chance yet", "More of the same is not helping. Check the signal, and imagine how the movement feels, not how it looks."],
};

export const $ = (id) => document.getElementById(id);
export const percent = (share) => `${Math.round(100 * share)}\u00a0%`;
export const wordFor = (name) => WORDS.get(name) ?? name;
export const kindOf = (electrode) => (["good", "waiting"].includes(electrode.state) ? electrode.state : "bad");
export const trialCount = ({ runs, trial: { done, total, phase } }) =>
  `Run ${runs}, trial ${Math.min(total, done + (phase === "feedback" ? 0 : 1))} of ${total}`;

let socket;
const drawn = new Map();

export function write(id, text) {
  if ($(id).textContent !== text) $(id).textContent = text; // A screen reader repeats whatever is written.
}

export function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

// Calls `draw` only if the part's data has changed.
export function redraw(id, data, draw) {
  const text = JSON.stringify(data);
  if (drawn.get(id) !== text) draw($(id), data);
  drawn.set(id, text);
}

export function showCards(id, cards) {
  redraw(id, cards, (list) => list.replaceChildren(...cards.map(({ kind = "", title, advice = "" }) =>
    element("div", { className: `card ${kind}` }, element("h2", {}, title), element("p", {}, advice)))));
}

// The state of the cap, as cards.
export function readiness({ electrodes, problems, capNotices }) {
  const found = problems.map(({ title, advice, isSerious }) => ({ title: isSerious ? `Not ready: ${title}` : title, advice }));
  const cards = [...found, ...capNotices.map((advice) => ({ title: "About this cap", advice }))];
  const warnings = cards.map((card) => ({ ...card, kind: "warning" }));
  if (electrodes[0].state === "waiting") return [{ title: "Listening…", advice: "Sit still for a moment." }, ...warnings];
  if (problems.length) return warnings;
  return [{ title: `All ${electrodes.length} electrodes are good`, advice: warnings.length ? "" : "You are ready to start." }, ...warnings];
}

export function showSource({ isSimulated, source, sfreq }) {
  write("source", isSimulated ? "Simulated person, not real EEG" : `${source}, ${+sfreq.toFixed(2)} Hz`);
  $("source").classList.toggle("simulated", isSimulated);
}

export function showOptions({ options, offered }) {
  for (const box of document.querySelectorAll("input[data-command]")) {
    box.checked = options[box.dataset.command];
    box.disabled = !offered.includes(box.dataset.command);
  }
}

export function showEnding({ progress: { n, hits, accuracy }, files, report }) {
  write("result", n ? `${hits} of ${n} trials were recognised (${percent(accuracy)}).` : "No trial was finished, so there is no decoder.");
  $("files").hidden = !n;
  write("decoder-file", files?.decoder ?? "");
  write("recording-file", files?.recording ?? "");
  write("report-file", report?.path ?? (report?.error ? `Not written: ${report.error}` : "Being drawn…"));
  $("report").hidden = !report?.html;
  if (report?.html && !$("report").href) $("report").href = URL.createObjectURL(new Blob([report.html], { type: "text/html;charset=utf-8" }));
}

export function send(message) {
  if (socket.readyState === WebSocket.OPEN) socket.send(JSON.stringify(message));
}

// `onGone` gets "replaced" if another tab has taken over, and "gone" if eegda does not answer.
export function connect({ onOpen, onView, onGone }) {
  let hasEnded = false;
  socket = new WebSocket(new URL("socket", location.href.replace(/^http/, "ws")));
  socket.onopen = onOpen;
  socket.onmessage = ({ data }) => {
    const view = JSON.parse(data);
    hasEnded = view.screen === "done" && view.report?.state !== "writing";
    onView(view);
  };
  socket.onclose = ({ code }) => {
    if (hasEnded) return;
    onGone(code === REPLACED ? "replaced" : "gone");
    if (code !== REPLACED) setTimeout(connect, 2000, { onOpen, onView, onGone });
  };
}

document.addEventListener("click", ({ target }) => {
  const command = target.closest("[data-command]")?.dataset.command;
  if (command) send({ command });
});
