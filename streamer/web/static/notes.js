// The notes, the lights and the cues: what a person tells the night, and the list of it.

import { byId, element, fill, setText } from "./dom.js";
import { dismiss, outbox, tell } from "./outbox.js";
import { clock, place, record } from "./record.js";

const MOST_LISTED = 200;

/** The note whose buttons are open. */
let opened = null;

/** What is marked on an earlier page belongs to that page. */
const earlierS = () => place.at_s ?? undefined;

export function addNote() {
  const text = byId("note").value.trim();
  if (text) tell({ command: "note", text, at_s: earlierS() }, text);
  byId("note").value = "";
}

function areLightsOff() {
  const [off, on] = record.lights_s;
  const time_s = earlierS() ?? Number.POSITIVE_INFINITY;
  return off !== null && off <= time_s && (on === null || on > time_s);
}

/** `state` is `off` or `on`. */
export function switchLights(state) {
  const command = `lights_${state}`;
  const isOnItsWay = outbox.some((e) => !e.refusal && e.message.command?.command === command);
  if (isOnItsWay || byId(`lights-${state}`).ariaPressed === "true") return;
  tell({ command, at_s: earlierS() }, `lights ${state}`);
}

export function toggleCues() {
  const verb = record.state.cues.paused ? "resume" : "pause";
  tell({ command: `${verb}_cues` }, `${verb} the cues`);
}

export function showCues() {
  const { cues } = record.state;
  byId("cues").hidden = !cues;
  if (!cues) return;
  byId("cues").toggleAttribute("data-paused", cues.paused);
  setText(byId("cue-states"), cues.words.join("\n"));
  setText(byId("pause"), cues.paused ? "Resume cues" : "Pause cues");
}

/** `acting` wraps each action, and `goTo` turns to a time. */
export function showNotes(acting, goTo) {
  byId("lights-off").ariaPressed = String(areLightsOff());
  byId("lights-on").ariaPressed = String(!areLightsOff() && record.lights_s[1] !== null);
  const when = place.at_s === null ? "" : ` at ${clock(place.at_s)}`;
  byId("note").placeholder = `Add a note${when}`;
  fill(byId("unstored"), outbox, ({ message, words, refusal }) => {
    const text = refusal ? `Not stored: ${words}. ${refusal}` : `Not stored yet: ${words}`;
    const onclick = acting(() => dismiss(message.id));
    const buttons = refusal ? [element("button", { onclick }, "Dismiss")] : [];
    return element("li", { className: refusal ? "banner bad" : "banner" }, text, ...buttons);
  });
  const latest = record.entries.toSorted((one, other) => one.t - other.t).slice(-MOST_LISTED);
  const rows = latest.reverse().map((entry) => ({
    ...entry,
    // What is about to be moved or removed will no longer be there for a second change.
    kind: outbox.some((each) => isAbout(each, entry)) ? "changing" : entry.kind,
    time: clock(entry.t, { seconds: false }),
    isOpen: opened === `${entry.t} ${entry.text}`,
  }));
  fill(byId("entries"), rows, (row) => entryRow(row, acting, goTo));
}

function isAbout({ message: { command }, refusal }, { t, text }) {
  return !refusal && command?.at_s === t && command.text === text;
}

function entryRow({ kind, t, time, text, isOpen }, acting, goTo) {
  const button = (properties, action, ...parts) =>
    element("button", { ...properties, onclick: acting(action) }, ...parts);
  const className = { alert: "bad", cleared: "dim" }[kind] ?? "";
  const row = element("li");
  const words = element("span", { className }, kind === "alert" ? `▲ ${text}` : text);
  const at = element("time", { className: "dim" }, time);
  row.append(button({ className: "entry" }, () => goTo(t), at, words));
  if (kind !== "note") return row;
  const toggle = () => {
    opened = isOpen ? null : `${t} ${text}`;
  };
  const change = (command, more) => {
    opened = null;
    tell({ command: `${command}_note`, text, at_s: t, ...more }, `${command} ${text}`);
  };
  row.append(button({ ariaLabel: `Change ${text}`, ariaExpanded: String(isOpen) }, toggle, "⋯"));
  if (!isOpen) return row;
  const move = button({}, () => change("move", { to_s: earlierS() }), "Move here");
  const remove = button({}, () => change("remove"), "Remove");
  row.append(element("div", { className: "group" }, move, remove));
  return row;
}
