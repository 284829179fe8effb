// All that the page knows of its night. It is bounded by what the monitor keeps.

import { clamp } from "./dom.js";
import { keep, kept } from "./kept.js";
import { Rows } from "./rows.js";

export const EPOCH_S = 30;
export const STAGES = ["W", "N1", "N2", "N3", "REM"];
const MOST_ENTRIES = 10000;
// As night/state.py packs a spectrum.
const LOWEST_DB = -60;
const STEPS_A_DB = 2;

export const record = {};
forget();

export function forget() {
  Object.assign(record, {
    state: record.state ?? null,
    first: 0,
    /** One more than the last staged epoch. */
    staged: 0,
    rows: new Rows(),
    entries: [],
    corrections: {},
    reference: null,
    revised: [],
    /** As in the report: total sleep, and the times of lights off and on. */
    asleep_min: 0,
    lights_s: [null, null],
    /** In review: the epochs that are worth a look, and the events that can be scored. */
    doubtful: [],
    events: [],
  });
}

export function addChart({ first, rows, entries, anew }) {
  record.rows.first = first;
  if (anew) record.entries = [];
  for (const row of rows) {
    record.rows.set({ ...row, spectrum: row.spectrum && decoded(row.spectrum) });
    record.staged = row.epoch + 1;
  }
  record.first = first;
  if (entries.length) record.entries = record.entries.concat(entries).slice(-MOST_ENTRIES);
}

export function decoded(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  return bytes;
}

export const decibels = (step) => LOWEST_DB + step / STEPS_A_DB;
export const isReview = () => record.state?.kind === "review";
export const publishedAt = (epoch) => record.rows.wordsOf(epoch)?.stage;
/** In review this is what the report counts for an epoch that the user leaves alone. */
export const proposedAt = (epoch) => record.revised[epoch] ?? publishedAt(epoch);
export const stageAt = (epoch) => record.corrections[epoch] ?? proposedAt(epoch);

export function referenceAt(epoch) {
  return record.reference ? record.reference[epoch] : record.rows.wordsOf(epoch)?.reference;
}

export const hasReference = () => Boolean(record.reference ?? referenceAt(record.staged - 1));

/** How many seconds the monitor's wall clock is ahead of a second of the night. */
export function clockAhead(time_s) {
  const changes = record.state.clock;
  return (changes.findLast(([from_s]) => from_s <= time_s) ?? changes[0])[1];
}

/** The time of day, or the time into a recording that has no date, whatever the browser's zone. */
export function clock(time_s, { seconds = true } = {}) {
  const ahead_s = clockAhead(time_s);
  const wall_s = ahead_s ? time_s + ahead_s + 5e-4 : Math.max(time_s, 0);
  const within = (length_s) => ((wall_s % length_s) + length_s) % length_s;
  return [(ahead_s ? within(86400) : wall_s) / 3600, within(3600) / 60, within(60)]
    .slice(0, seconds ? 3 : 2)
    .map((part) => String(Math.floor(part)).padStart(2, "0"))
    .join(":");
}

export function duration(seconds) {
  const minutes = Math.floor(seconds / 60);
  if (seconds < 100) return `${Math.floor(seconds)} s`;
  return minutes < 60 ? `${minutes} min` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

// Where in the night the user is.

/** `at_s` is null while the page follows the newest signal. */
export const place = { at_s: null, span_s: kept.span_s };

const step_s = () => Math.min(place.span_s, EPOCH_S);

export const currentEpoch = () => Math.floor(place.at_s / EPOCH_S);

/** A page of several epochs has the current one in its middle. */
export function pageStart() {
  if (place.at_s === null) return null;
  const before = Math.floor((Math.ceil(place.span_s / EPOCH_S) - 1) / 2);
  return Math.max(place.at_s - before * EPOCH_S, 0);
}

export function goTo(time_s) {
  const last_s = Math.max(record.state.time_s - 0.5, 0);
  place.at_s = Math.floor(clamp(time_s, record.first * EPOCH_S, last_s) / step_s()) * step_s();
}

export function goToEnd() {
  if (isReview()) goTo(Number.POSITIVE_INFINITY);
  else place.at_s = null;
}

/** By one epoch, or by a page where that is shorter or `wholePage` is asked for. */
export function turn(direction, wholePage = false) {
  const now_s = record.state.time_s;
  const to_s = (place.at_s ?? now_s) + direction * (wholePage ? place.span_s : step_s());
  if (to_s >= now_s) goToEnd();
  else goTo(to_s);
}

export function setSpan(span_s) {
  place.span_s = span_s;
  keep({ span_s });
  if (place.at_s !== null) goTo(place.at_s);
}
