// Review: accepting, rejecting, adding and moving arousals, breathing events and leg movements.

import { box, byId, clamp, ink, setText, toast, write } from "./dom.js";
import { save } from "./outbox.js";
import { clock, goTo, isReview, pageStart, place, record } from "./record.js";
import { leaveAlone, remember } from "./scoring.js";

/** The role of the traces that each goes on, its colour, and a new one's length. */
const KINDS = {
  arousal: { role: "eeg", colour: "cue", usual_s: 3 },
  apnoea: { role: "airflow", colour: "bad", usual_s: 10 },
  hypopnoea: { role: "airflow", colour: "warn", usual_s: 10 },
  leg_movement: { role: "leg", colour: "good", usual_s: 2 },
};
const STEP_S = 0.5;
const STILL_PIXELS = 4;
/** How far beside an event its edge can be taken. */
const REACH_PIXELS = { mouse: 6, touch: 22 };

let chosenId = null;
let isDrawing = false;
/** The event under the pointer as it `was` and as it is `now`, and which `part` is held. */
let drag = null;
/** Where the traces were last drawn. */
let drawn = null;

export const isScorable = (mark) => isReview() && mark.kind in KINDS;

const withId = (id) => record.events.find((event) => event.id === id);
const endOf = (event) => event.onset_s + event.duration_s;
const nameOf = ({ kind, text }) => `${text} ${kind.replace("_", " ")}`.trim();
const isOnPage = (e) => endOf(e) > pageStart() && e.onset_s < pageStart() + place.span_s;
/** No key changes an event that is out of sight. */
const chosen = () => record.events.find((event) => event.id === chosenId && isOnPage(event));

function choose(event) {
  chosenId = event?.id ?? null;
  if (event) byId("event-kind").value = `${event.kind} ${event.text}`.trim();
}

function chosenKind() {
  const [kind, text = ""] = byId("event-kind").value.split(" ");
  return { kind, text };
}

/** The event between these times, within the recording, to a tenth of a second. */
function spanning(event, from_s, to_s) {
  const tenths = (time_s) => Math.round(time_s * 10) / 10;
  const last_s = Math.floor(record.state.time_s);
  const onset_s = tenths(clamp(from_s, 0, last_s - STEP_S));
  return { ...event, onset_s, duration_s: tenths(clamp(to_s - onset_s, STEP_S, last_s - onset_s)) };
}

function newEvent(onset_s) {
  const id = crypto.getRandomValues(new Uint32Array(2)).join(".");
  const event = { id, ...chosenKind(), found_s: null, verdict: null };
  return spanning(event, onset_s, onset_s + KINDS[event.kind].usual_s);
}

/** An event without a verdict takes the user's back. */
function saveEvent(event, then) {
  const words = `${nameOf(event)} at ${clock(event.onset_s)} as ${event.verdict ?? "it was"}`;
  save({ do: "score_event", key: event.id, edit: event.verdict && event }, words, () => {
    // The next key may be obeyed before the news of this one come.
    const others = record.events.filter(({ id }) => id !== event.id);
    if (event.verdict === "accepted" || event.found_s !== null) others.push(event);
    record.events = others.sort((one, other) => one.onset_s - other.onset_s);
    then();
  });
}

function judge(event, verdict, then = () => choose(event)) {
  const before = withId(event.id) ?? { ...event, verdict: null };
  const after = { ...event, verdict };
  saveEvent(after, () => {
    remember((done) => {
      const present = withId(event.id) ?? after;
      if (!isOnPage(before)) goTo(before.onset_s);
      choose(before);
      if (Object.keys(after).every((key) => present[key] === after[key])) saveEvent(before, done);
      else leaveAlone(done);
    });
    then();
  });
}

function step(backwards, from = chosen()) {
  const { events } = record;
  const isLater = from
    ? (e) => e.onset_s > from.onset_s || (e.onset_s === from.onset_s && e.id > from.id)
    : (e) => endOf(e) > pageStart();
  const ordered = events.toSorted((a, b) => a.onset_s - b.onset_s || (a.id > b.id ? 1 : -1));
  const next = backwards
    ? ordered.findLast((event) => !isLater(event) && event.id !== from?.id)
    : ordered.find(isLater);
  if (!next) return toast(`No ${backwards ? "earlier" : "later"} event.`);
  if (next.onset_s < pageStart() || next.onset_s >= pageStart() + place.span_s) goTo(next.onset_s);
  choose(next);
}

const onChosen = (action) => () => (chosen() ? action(chosen()) : toast("Choose an event first."));
const decide = (verdict) => onChosen((event) => judge(event, verdict, () => step(false, event)));
const nudge = (start, end) =>
  onChosen((e) =>
    judge(spanning(e, e.onset_s + start * STEP_S, endOf(e) + end * STEP_S), "accepted"),
  );

/** A chosen breathing event becomes one of the new kind. Any other is let go. */
function takeKind() {
  const [event, kind] = [chosen(), chosenKind()];
  const isAlike = event && KINDS[event.kind].role === KINDS[kind.kind].role;
  if (isAlike && !isDrawing) judge({ ...event, ...kind }, "accepted");
  else choose(null);
}

export const EVENT_KEYS = {
  e: (key) => step(key.shiftKey),
  y: decide("accepted"),
  q: decide("rejected"),
  ",": nudge(-1, -1),
  ".": nudge(1, 1),
  s: nudge(0, -1),
  l: nudge(0, 1),
  i: () => judge(newEvent(pageStart() + place.span_s / 2), "accepted"),
  k() {
    const list = byId("event-kind");
    list.selectedIndex = (list.selectedIndex + 1) % list.length;
    takeKind();
  },
  escape() {
    choose(null);
    isDrawing = false;
  },
};

export function showEvents() {
  const event = chosen();
  const left = record.events.filter(({ verdict }) => !verdict).length;
  const own = event && `${nameOf(event)}, ${event.duration_s} s, ${event.verdict ?? "candidate"}`;
  setText(byId("event-words"), [own, `${left} to review`].filter(Boolean).join(" · "));
  byId("accept").disabled = byId("reject").disabled = !event;
  byId("draw").ariaPressed = String(isDrawing);
  byId("traces").style.cursor = isDrawing ? "crosshair" : "";
}

/** Without a trace of its role, it lies along the top of the page. */
function lanesOf({ kind }) {
  const own = drawn.lanes.filter((lane) => lane.role === KINDS[kind].role);
  return own.length ? own : [{ top: drawn.paper.top, height: 30 }];
}

/** Takes what `drawTraces` returns. A candidate is dashed, and a rejected one grey. */
export function drawEvents(traces) {
  drawn = traces;
  if (!drawn) return;
  const { pen, paper } = drawn;
  const events = record.events.filter(({ id }) => id !== drag?.now.id);
  for (const event of drag ? [...events, drag.now] : events) {
    const left = Math.max(paper.x(event.onset_s), paper.left);
    const width = Math.min(paper.x(endOf(event)), paper.left + paper.width) - left;
    if (width <= 0) continue;
    const colour = ink(event.verdict === "rejected" ? "dim" : KINDS[event.kind].colour);
    const isChosen = event.id === chosenId;
    const lanes = lanesOf(event);
    pen.save();
    Object.assign(pen, { strokeStyle: colour, lineWidth: isChosen ? 3 : 1 });
    pen.setLineDash(event.verdict ? [] : [4, 3]);
    for (const { top, height } of lanes) {
      box(pen, colour, left, top + 2, width, height - 4, isChosen ? 0.2 : 0.1);
      pen.strokeRect(left, top + 2, width, height - 4);
    }
    pen.restore();
    const words = `${{ accepted: "✓", rejected: "✗" }[event.verdict] ?? "?"} ${nameOf(event)}`;
    const style = { size: 10, most: width - 6 };
    if (width > 24) write(pen, words, left + 4, lanes[0].top + 10, colour, style);
  }
}

function pointed({ clientX, clientY }) {
  const { left, top } = byId("traces").getBoundingClientRect();
  const { paper } = drawn;
  const x = clientX - left;
  const time_s = paper.start_s + ((x - paper.left) / paper.width) * paper.span_s;
  return { x, y: clientY - top, time_s };
}

/** Only the chosen event can be dragged, so that a swipe which turns the page stores nothing. */
function take(pointer) {
  if (!isReview() || !drawn || pointer.button) return;
  const { x, y, time_s } = pointed(pointer);
  const reach = REACH_PIXELS[pointer.pointerType] ?? REACH_PIXELS.mouse;
  const edges = (event) => [event.onset_s, endOf(event)].map(drawn.paper.x);
  const isUnder = (event, beside) =>
    x >= edges(event)[0] - beside &&
    x <= edges(event)[1] + beside &&
    lanesOf(event).some(({ top, height }) => y >= top && y <= top + height);
  const own = chosen();
  if (own && isUnder(own, reach)) {
    const [left, right] = edges(own);
    const inside = Math.min(reach, (right - left) / 4);
    const part = x < left + inside ? "start" : x > right - inside ? "end" : "whole";
    drag = { was: own, now: own, part, x, time_s };
  } else if (isDrawing && x >= drawn.paper.left) {
    const event = newEvent(time_s);
    drag = { was: event, now: event, part: "new", x, time_s };
  } else {
    const under = (beside) => record.events.find((event) => isUnder(event, beside));
    choose(under(0) ?? under(reach));
  }
  if (drag) byId("traces").setPointerCapture(pointer.pointerId);
}

function pull(pointer) {
  const { x, time_s } = pointed(pointer);
  const { was, part } = drag;
  if (drag.now === was && Math.abs(x - drag.x) < STILL_PIXELS) return;
  const by_s = time_s - drag.time_s;
  const spans = {
    start: [Math.min(was.onset_s + by_s, endOf(was) - STEP_S), endOf(was)],
    end: [was.onset_s, endOf(was) + by_s],
    whole: [was.onset_s + by_s, endOf(was) + by_s],
    new: [Math.min(time_s, drag.time_s), Math.max(time_s, drag.time_s)],
  };
  drag.now = spanning(was, ...spans[part]);
}

function release(pointer) {
  pointer.stopPropagation(); // it is no swipe
  const { was, now, part } = drag;
  drag = null;
  if (pointer.type === "pointerup" && (now !== was || part === "new")) judge(now, "accepted");
}

/** `acting` wraps each action, to show what it has changed. */
export function offerEvents(acting) {
  const on = (id, type, action) => byId(id).addEventListener(type, acting(action));
  const whileDragging = (type, action) =>
    byId("paper").addEventListener(type, (pointer) => drag && acting(action)(pointer), true);
  on("traces", "pointerdown", take);
  whileDragging("pointermove", pull);
  whileDragging("pointerup", release);
  whileDragging("pointercancel", release);
  on("accept", "click", EVENT_KEYS.y);
  on("reject", "click", EVENT_KEYS.q);
  on("event-back", "click", () => step(true));
  on("event-on", "click", () => step(false));
  on("draw", "click", () => {
    isDrawing = !isDrawing;
  });
  on("event-kind", "change", ({ target }) => {
    takeKind();
    target.blur();
  });
}
