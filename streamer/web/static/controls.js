// What the keys, the buttons and a finger do.

import { acknowledge } from "./alarms.js";
import { byId } from "./dom.js";
import { EVENT_KEYS } from "./events.js";
import { magnifyEeg } from "./montage.js";
import { addNote, switchLights, toggleCues } from "./notes.js";
import { inTurn } from "./outbox.js";
import { timeAt } from "./overview.js";
import { goTo, goToEnd, isReview, place, record, setSpan, turn } from "./record.js";
import { confirmStage, jump, score, undo } from "./scoring.js";

const SWIPE_PIXELS = 50;
const TYPING_MS = 400;

/** The actions by `KeyboardEvent.key`. night.html lists them for the user. */
const ALWAYS = {
  arrowleft: () => turn(-1),
  arrowright: () => turn(1),
  pageup: () => turn(-1, true),
  pagedown: () => turn(1, true),
  home: () => goTo(0),
  end: goToEnd,
  arrowup: () => magnifyEeg(true),
  arrowdown: () => magnifyEeg(false),
  "+": () => zoom(-1),
  "=": () => zoom(-1),
  "-": () => zoom(1),
  "?": () => byId("keys").togglePopover(),
};
const LIVE = {
  a: () =>
    acknowledge(({ key, own }) => own || record.state.alerts.some((each) => each.key === key)),
  l: (event) => switchLights(event.shiftKey ? "on" : "off"),
};
const STAGE_KEYS = { w: "W", 1: "N1", 2: "N2", 3: "N3", r: "REM", u: "unknown" };
const REVIEW = {
  ...Object.fromEntries(Object.entries(STAGE_KEYS).map(([key, own]) => [key, () => score(own)])),
  enter: confirmStage,
  delete: () => score(null),
  backspace: () => score(null),
  z: undo,
  ...EVENT_KEYS,
  n: () => byId("note").focus(),
  d: (event) => jump("doubtful", event.shiftKey),
  x: (event) => jump("disagreement", event.shiftKey),
  a: (event) => jump("alert", event.shiftKey),
};

function zoom(steps) {
  const { options, selectedIndex } = byId("span");
  setSpan(Number(options[selectedIndex + steps]?.value ?? place.span_s));
}

function press(event, acting) {
  const key = event.key.toLowerCase();
  if (key === "escape") event.target.blur();
  const isTyping = event.target.matches("input, [popover] *");
  const isForControl = event.target.matches(key === "enter" ? "button, a, select" : "select");
  const isForBrowser = event.altKey || ((event.ctrlKey || event.metaKey) && key !== "z");
  if (isTyping || isForControl || isForBrowser) return;
  const isText = key.length === 1 && (held || /\p{L}|\d/u.test(key));
  if (isText && !isReview() && !event.ctrlKey && !event.metaKey) return type(event, acting);
  const action = ALWAYS[key] ?? (isReview() && REVIEW[key]);
  if (!action) return;
  event.preventDefault();
  // A key that is held down turns pages, but must not score what nobody has seen.
  if (!event.repeat || /^(arrow|page)/.test(key)) inTurn(() => acting(action)(event));
}

/** The letter that waits to be a live shortcut, and its timer. */
let held = null;

/** A letter is a shortcut only if it comes alone. Whatever else is typed is a note. */
function type(event, acting) {
  const key = event.key.toLowerCase();
  if (event.repeat) return;
  if (!held && key in LIVE) {
    const obey = () => {
      held = null;
      acting(LIVE[key])(event);
    };
    held = { letter: event.key, timer: setTimeout(obey, TYPING_MS) };
    return;
  }
  if (!held && key === "n") event.preventDefault();
  clearTimeout(held?.timer);
  byId("note").value += held?.letter ?? "";
  byId("note").focus();
  held = null;
}

/** `acting` wraps each action, to show what it has changed. */
export function offerControls(acting) {
  const on = (id, type, action) => byId(id).addEventListener(type, acting(action));
  addEventListener("keydown", (event) => record.state && press(event, acting));
  // After a click, Enter is for the epoch again, and not for the button.
  addEventListener("click", (event) => event.detail && event.target.closest("button")?.blur());
  on("back", "click", () => turn(-1));
  on("forward", "click", () => turn(1));
  on("to-live", "click", goToEnd);
  on("undo", "click", undo);
  on("scores", "click", ({ target }) => target.value && score(target.value));
  on("jumps", "click", ({ target, shiftKey }) => target.value && jump(target.value, shiftKey));
  on("lights-off", "click", () => switchLights("off"));
  on("lights-on", "click", () => switchLights("on"));
  on("pause", "click", toggleCues);
  on("span", "change", ({ target }) => {
    setSpan(Number(target.value));
    target.blur();
  });
  on("note-form", "submit", (event) => {
    event.preventDefault();
    addNote();
    byId("note").focus();
  });
  on("overview", "click", (event) => goTo(timeAt(event.offsetX)));
  byId("overview").addEventListener("mousemove", (event) => {
    if (event.buttons === 1) acting(goTo)(timeAt(event.offsetX));
  });
  let touchedAt = 0;
  on("traces", "pointerdown", (event) => {
    touchedAt = event.clientX;
  });
  on("traces", "pointerup", ({ clientX }) => {
    if (Math.abs(touchedAt - clientX) > SWIPE_PIXELS) turn(Math.sign(touchedAt - clientX));
  });
}
