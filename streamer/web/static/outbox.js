// What a person has done and the monitor has not yet confirmed. It outlasts a lost link and a reload.

import { link, send } from "./link.js";
import { record } from "./record.js";

const QUICK_MS = 1000;
const NAME = `outbox${location.search}`; // each bed has its own

/** Each has its `message`, the `words` for it, and a `refusal` if it got one. */
export const outbox = JSON.parse(sessionStorage.getItem(NAME) ?? "[]");
const whenStored = new Map();
let turn = null;

/** The moment of the night, also while no news come. */
function presentS() {
  const { kind, time_s } = record.state;
  return time_s + (kind === "live" ? (Date.now() - link.heardAt) / 1000 : 0);
}

/** Sends a change until it is answered. `then` is called once the monitor has stored it. */
export function save(change, words, then) {
  const id = crypto.getRandomValues(new Uint32Array(3)).join("-");
  const message = { ...change, id, night: record.state.night };
  outbox.push({ message, words });
  whenStored.set(id, then);
  keep();
  if (send(message)) turn = { id, until: performance.now() + QUICK_MS, waiting: [] };
}

/** One of a bed's commands. */
export function tell(command, words) {
  save({ do: "tell", command, sent_s: presentS() }, words);
}

/** A key that follows a change closely waits for it, and is dropped if that fails or is slow. */
export function inTurn(action) {
  if (turn && performance.now() < turn.until) turn.waiting.push(action);
  else action();
}

export function sendAgain() {
  for (const { message, refusal } of outbox) if (!refusal) send(message);
}

export function takeAnswer({ id, refusal }) {
  const entry = outbox.find(({ message }) => message.id === id);
  const isQuick = turn?.id === id && performance.now() < turn.until;
  const waiting = isQuick && !refusal ? turn.waiting : [];
  if (turn?.id === id) turn = null;
  if (!entry) return;
  if (refusal) {
    entry.refusal = refusal;
    keep();
  } else {
    dismiss(id);
    whenStored.get(id)?.();
  }
  whenStored.delete(id);
  for (const action of waiting) inTurn(action);
}

export function dismiss(id) {
  outbox.splice(0, outbox.length, ...outbox.filter(({ message }) => message.id !== id));
  keep();
}

function keep() {
  sessionStorage.setItem(NAME, JSON.stringify(outbox));
}

addEventListener("beforeunload", (event) => {
  if (outbox.some(({ refusal }) => !refusal)) event.preventDefault();
});
