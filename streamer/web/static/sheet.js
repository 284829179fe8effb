// The page of signal that is shown: for each lead, its lowest and highest value in each column.

import { send } from "./link.js";
import { USUAL_UV } from "./montage.js";
import { decoded, EPOCH_S } from "./record.js";

/** It stays as it is until the next page has come whole, so labels never outrun their traces. */
export const sheet = { page: null, start_s: 0, lanes: new Map(), marks: [], trouble: null };

let wanted = null;
let asked = null;
let number = 0;

const isSame = (one, other) => JSON.stringify(one) === JSON.stringify(other);

/**
 * `start_s` is null for the newest signal. One page is asked for at a time, so that pages still
 * flick past under a key that is held down: ask again when it has come.
 */
export function ask(page) {
  wanted = page;
  if (asked && (asked !== sheet.page || isSame(page, asked))) return;
  number += 1;
  if (send({ do: "show", number, ...page })) asked = page;
}

export function askAnew() {
  asked = null;
}

export const isAsWanted = () => isSame(sheet.page, wanted);

export function addTraces(news) {
  if (news.number !== number) return;
  if (news.whole) Object.assign(sheet, { page: asked, lanes: new Map(), trouble: news.trouble });
  const { span_s, columns } = sheet.page;
  const columnAt = (time_s) => Math.floor((time_s / span_s) * columns + 1e-6);
  const first = columnAt(news.start_s);
  for (const lane of sheet.lanes.values()) shift(lane, 2 * (first - columnAt(sheet.start_s)));
  sheet.start_s = news.start_s;
  for (const stroke of news.strokes) {
    if (!sheet.lanes.has(stroke.label)) {
      sheet.lanes.set(stroke.label, new Float32Array(2 * columns).fill(Number.NaN));
    }
    const lane = sheet.lanes.get(stroke.label);
    const at = 2 * (stroke.first - first);
    // A lane may come in two parts, from memory and from storage, each empty where the other is.
    valuesOf(stroke).forEach((value, index) => {
      if (!Number.isNaN(value)) lane[at + index] = value;
    });
  }
  for (const stroke of news.swings ?? []) {
    const values = valuesOf(stroke);
    for (let at = 0; at < values.length; at += 2) {
      const swing = values[at + 1] - values[at];
      if (swing >= 0) remembered(stroke.label).swings.set(stroke.first + at / 2, swing);
    }
  }
}

const valuesOf = (stroke) => new Float32Array(decoded(stroke.extremes).buffer);

export function addMarks(news) {
  if (news.number === number) sheet.marks = news.marks;
}

function shift(lane, by) {
  if (by > 0) lane.copyWithin(0, by).fill(Number.NaN, -by);
  if (by < 0) lane.copyWithin(-by, 0).fill(Number.NaN, 0, -by);
}

// Each lane's scale. Only a sensor's changes by itself, unless the user has set it.

const SPO2_SCALE = { level: 85, range: 30 };
const REMEMBERED_EPOCHS = 20;
const scales = new Map();

function remembered(label) {
  if (!scales.has(label)) scales.set(label, { level: 0, range: 0, swings: new Map() });
  return scales.get(label);
}

/**
 * The `level` in a lane's middle, and the `range` from its bottom to its top, in the lead's unit.
 * A sensor's range is no less than on most of the pages last seen, so that an apnoea stays flat.
 */
export function scaleOf({ label, role, range }) {
  if (role in USUAL_UV) return { level: 0, range };
  if (role === "spo2") return SPO2_SCALE;
  const scale = remembered(label);
  const values = (sheet.lanes.get(label) ?? []).filter(Number.isFinite).sort();
  if (values.length) {
    const spared = Math.floor(values.length / 100);
    const [low, high] = [values[spared], values.at(-1 - spared)];
    scale.swings.set(Math.floor(sheet.start_s / EPOCH_S), high - low);
    if (scale.swings.size > REMEMBERED_EPOCHS) scale.swings.delete([...scale.swings.keys()][0]);
    const swings = Float32Array.from(scale.swings.values()).sort();
    const swing = Math.max(high - low, swings[Math.floor(0.75 * swings.length)]);
    if (swing > scale.range || swing < 0.5 * scale.range) scale.range = 1.2 * swing;
    const level = (low + high) / 2;
    const room = (range ?? scale.range) - (high - low);
    if (Math.abs(level - scale.level) > room / 2) scale.level = level;
  }
  return { level: scale.level, range: range ?? (scale.range || 1) };
}
