// The whole night on one time axis: the hypnogram above the spectrogram.

import { blank, box, byId, clamp, ink, write } from "./dom.js";
import { drawHypnogram, drawStrip } from "./hypnogram.js";
import {
  clock,
  clockAhead,
  decibels,
  EPOCH_S,
  hasReference,
  isReview,
  pageStart,
  place,
  record,
  referenceAt,
  stageAt,
} from "./record.js";
import { margins } from "./traces.js";

const SIGNS = 12;
const STRIP = 12;
const AXIS = 18;
const GROWTH_EPOCHS = 60;
const TICKS_MIN = [1, 2, 5, 10, 15, 30, 60, 120, 240, 720, 1440];

/** It changes once an epoch, and is kept while only the page moves. */
const backdrop = document.createElement("canvas");
let drawnAs = "";
let axis = null;

export function timeAt(x) {
  return (axis.first + ((x - axis.left) / axis.width) * axis.count) * EPOCH_S;
}

const xAt = (time_s) => axis.left + ((time_s / EPOCH_S - axis.first) / axis.count) * axis.width;

export function drawOverview(revision) {
  const canvas = byId("overview");
  const { pen, width, height } = blank(canvas);
  const epochs = Math.max(Math.ceil(record.state.time_s / EPOCH_S) - record.first, 1);
  const count = isReview() ? epochs : Math.ceil(epochs / GROWTH_EPOCHS) * GROWTH_EPOCHS;
  axis = { ...margins(width), first: record.first, count };
  const key = [
    revision,
    canvas.width,
    canvas.height,
    count,
    ink("text"),
    record.state.clock,
  ].join();
  if (key === drawnAs) {
    pen.drawImage(backdrop, 0, 0, width, height);
  } else {
    drawNight(pen, height);
    [backdrop.width, backdrop.height, drawnAs] = [canvas.width, canvas.height, key];
    backdrop.getContext("2d").drawImage(canvas, 0, 0);
  }
  const start_s = pageStart() ?? Math.max(record.state.time_s - place.span_s, 0);
  const left = xAt(start_s);
  const wide = Math.max(Math.min(xAt(start_s + place.span_s), axis.left + axis.width) - left, 2);
  box(pen, ink("text"), left, SIGNS, wide, height - SIGNS - AXIS, 0.1);
  for (const x of [left, left + wide - 1])
    box(pen, ink("text"), x, SIGNS, 1, height - SIGNS - AXIS, 0.8);
  write(pen, "▼", left + wide / 2, SIGNS / 2, ink("text"), { align: "center", size: 10 });
}

function drawNight(pen, height) {
  const doubtful = new Set(record.doubtful);
  const strips = [
    ...(hasReference() ? [["reference", referenceAt]] : []),
    ...(isReview() ? [["doubtful", (epoch) => (doubtful.has(epoch) ? "text" : undefined)]] : []),
    ...(isReview() ? [["yours", (epoch) => record.corrections[epoch]]] : []),
  ];
  const room = height - SIGNS - AXIS - strips.length * STRIP;
  let top = SIGNS + Math.round(room * 0.5);
  drawHypnogram(pen, { ...axis, top: SIGNS, height: top - SIGNS - 2 }, stageAt);
  for (const [name, stages] of strips) {
    drawStrip(pen, { ...axis, top: top + 1, height: STRIP - 5 }, stages);
    write(pen, name, axis.left - 8, top + 5, ink("dim"), { align: "right", size: 10 });
    top += STRIP;
  }
  drawSpectrogram(pen, { ...axis, top, height: height - AXIS - top });
  drawTimes(pen, height - AXIS);
  const taken = new Set();
  for (const { kind, t } of record.entries.filter((entry) => entry.kind !== "cleared")) {
    const x = Math.round(xAt(t));
    if (x < axis.left || taken.has(`${kind}${x >> 1}`)) continue;
    taken.add(`${kind}${x >> 1}`);
    const [sign, colour] = kind === "alert" ? ["▲", "bad"] : ["•", "accent"];
    write(pen, sign, x, SIGNS / 2, ink(colour), { align: "center", size: 10 });
  }
}

function drawTimes(pen, top) {
  const step_s = 60 * (TICKS_MIN.find((each) => xAt(60 * each) - xAt(0) >= 64) ?? 2880);
  const ahead_s = clockAhead(axis.first * EPOCH_S);
  const first_s = Math.ceil((axis.first * EPOCH_S + ahead_s) / step_s) * step_s - ahead_s;
  for (let t = first_s; xAt(t) < axis.left + axis.width - 8; t += step_s) {
    box(pen, ink("dim"), Math.round(xAt(t)), top, 1, 3);
    const words = clock(t, { seconds: false });
    write(pen, words, xAt(t), top + 11, ink("dim"), { align: "center", size: 10 });
  }
}

// The night's spectrogram, or its heart rate where there is no EEG.

const BINS = 60;
const WIDEST = 4096;
const HIGHEST_HZ = 30;
const RANGE_DB = 38;
/** From little power to much, rising evenly in lightness. */
const RAMP = [
  [8, 10, 28],
  [38, 42, 104],
  [40, 104, 142],
  [52, 164, 134],
  [176, 208, 96],
  [252, 238, 170],
];
const picture = document.createElement("canvas");

function drawSpectrogram(pen, area) {
  const rows = [...record.rows.values()].filter((row) => row.spectrum);
  if (!rows.length) return drawHeartRate(pen, area);
  const lowestDb = floorDb(rows);
  const palette = Array.from({ length: 256 }, (_, step) => colour(decibels(step) - lowestDb));
  const image = new ImageData(Math.min(area.count, WIDEST), BINS);
  for (const { epoch, spectrum } of rows) {
    const x = Math.floor(((epoch - area.first) * image.width) / area.count);
    spectrum.forEach((step, bin) => {
      const at = (BINS - 1 - bin) * image.width + x;
      if (step) image.data.set(palette[step], 4 * at);
    });
  }
  [picture.width, picture.height] = [image.width, BINS];
  picture.getContext("2d").putImageData(image, 0, 0);
  box(pen, ink("grid"), area.left, area.top, area.width, area.height);
  pen.globalAlpha = Number(ink("spectrogram-opacity"));
  pen.imageSmoothingEnabled = area.count > area.width;
  pen.drawImage(picture, area.left, area.top, area.width, area.height);
  pen.globalAlpha = 1;
  for (const hz of [5, 15, 25]) label(pen, area, `${hz} Hz`, hz / HIGHEST_HZ);
}

/** The colours go by the night's usual power at 10 Hz, so that any gain gives a picture. */
function floorDb(rows) {
  const steps = Uint8Array.from(rows, (row) => row.spectrum[19]).sort();
  return decibels(steps[steps.length >> 1]) - 0.45 * RANGE_DB;
}

function colour(aboveFloorDb) {
  const along = clamp(aboveFloorDb / RANGE_DB, 0, 0.999) * (RAMP.length - 1);
  const [from, to] = RAMP.slice(Math.floor(along));
  return [...from.map((value, index) => value + (along % 1) * (to[index] - value)), 255];
}

function drawHeartRate(pen, area) {
  const rows = [...record.rows.values()].filter((row) => row.hr_bpm);
  if (!rows.length) return;
  const rates = Float32Array.from(rows, (row) => row.hr_bpm).sort();
  const [low, high] = [Math.floor(rates[0] / 10) * 10, Math.floor(rates.at(-1) / 10) * 10 + 10];
  const share = (bpm) => 0.1 + (0.8 * (bpm - low)) / (high - low);
  const y = (bpm) => area.top + area.height * (1 - share(bpm));
  for (const bpm of [low, high]) {
    box(pen, ink("grid"), area.left, Math.round(y(bpm)), area.width, 1);
    label(pen, area, `${bpm} bpm`, share(bpm));
  }
  const step = area.width / area.count;
  for (const { epoch, hr_bpm } of rows) {
    const x = area.left + (epoch - area.first) * step;
    box(pen, ink("ecg"), x, y(hr_bpm) - 1, Math.max(step, 1.5), 2);
  }
}

function label(pen, area, words, share) {
  const y = area.top + area.height * (1 - share);
  write(pen, words, area.left - 8, y, ink("dim"), { align: "right", size: 10 });
}
