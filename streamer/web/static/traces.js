// Drawing a page of signal.

import { blank, box, byId, clamp, element, fill, ink, write } from "./dom.js";
import { shownLeads, USUAL_UV } from "./montage.js";
import { clock, currentEpoch, EPOCH_S, place, record, stageAt } from "./record.js";
import { scaleOf, sheet } from "./sheet.js";

const GUIDE_UV = 75;
const HEADING = 20;
const AXIS = 18;
const SHARES = { eeg: 1, eog: 0.9, emg: 0.65, ecg: 0.9, rate: 1, leg: 0.65 };
const SENSOR_SHARE = 0.8;
const LEAST_LANE = 26;
const INKS = {
  eeg: "eeg",
  eog: "eog",
  emg: "emg",
  ecg: "ecg",
  rate: "ecg",
  pulse: "ecg",
  leg: "emg",
};
/** Pixels between the values that are written along a trace whose level matters. */
const VALUE_EVERY = { spo2: 90, other: 300 };
const HEADROOM = 0.2;
const TALLEST_LANE = 200;
const RATE_BPM = [40, 120];

/** Where the time axis lies in a canvas of this width. The overview uses the same. */
export function margins(width) {
  const left = width < 600 ? 68 : 112;
  return { left, width: Math.max(width - left - 12, 16) };
}

export function drawTraces() {
  const canvas = byId("traces");
  canvas.style.minHeight = `${HEADING + LEAST_LANE * shownLeads().length + AXIS}px`;
  const { pen, width, height } = blank(canvas);
  if (!sheet.page) return;
  const { start_s } = sheet;
  const { span_s } = sheet.page;
  const paper = { ...margins(width), top: HEADING, height: height - HEADING - AXIS };
  Object.assign(paper, { start_s, span_s, end_s: start_s + span_s });
  paper.x = (time_s) => paper.left + ((time_s - start_s) / span_s) * paper.width;
  const lanes = layOut(paper);
  for (const lane of lanes) drawLabel(pen, paper, lane);
  pen.save();
  pen.beginPath();
  pen.rect(paper.left, 0, paper.width + 1, height);
  pen.clip();
  drawGrid(pen, paper);
  drawEpochs(pen, paper);
  drawMarks(pen, paper, lanes);
  pen.beginPath();
  pen.rect(paper.left, paper.top, paper.width, paper.height);
  pen.clip();
  for (const lane of lanes) (lane.role === "rate" ? drawRate : drawLane)(pen, paper, lane);
  pen.restore();
  showLegend(lanes.some((lane) => lane.role === "eeg"));
  Object.assign(canvas.dataset, { fromS: start_s, untilS: paper.end_s });
  canvas.ariaLabel = `The signals: ${lanes.map((lane) => lane.label).join(", ")}`;
  return { pen, paper, lanes };
}

/** Beats that come without an ECG or a pulse wave get a lane of their own. */
function layOut(paper) {
  const leads = shownLeads();
  const roles = new Set(record.state.leads.map((lead) => lead.role));
  if (!roles.size || sheet.marks.some((mark) => isBeat(mark) && !roles.has(mark.role))) {
    leads.push({ label: "Heart rate", role: "rate" });
  }
  const share = (lead) => SHARES[lead.role] ?? SENSOR_SHARE;
  const total = leads.reduce((sum, lead) => sum + share(lead), HEADROOM);
  const unit = Math.min(paper.height / total, TALLEST_LANE);
  let top = paper.top + (paper.height - unit * total) / 2 + unit * HEADROOM;
  return leads.map((lead) => {
    const height = unit * share(lead);
    top += height;
    const colour = INKS[lead.role] ?? "sensor";
    return {
      ...lead,
      ...scaleOf(lead),
      colour,
      top: top - height,
      height,
      middle: top - height / 2,
    };
  });
}

function drawLabel(pen, paper, lane) {
  const [scale, size] = scaleBar(lane);
  const name = lane.inverted ? `± ${lane.label}` : lane.label;
  const lines = [[name, lane.colour], [scale, "dim"], fault(lane)];
  const shown = lines.filter(Boolean);
  if (lane.height < 11 * shown.length) shown.splice(1, 1);
  shown.forEach(([words, colour], line) => {
    const y =
      lane.middle + Math.min(lane.height / shown.length, 13) * (line - (shown.length - 1) / 2);
    const isLong = 7.5 * words.length > paper.left - 14;
    const style = {
      align: "right",
      size: line || isLong ? 10 : 11,
      bold: !line && !isLong,
      most: paper.left - 14,
    };
    write(pen, words, paper.left - 11, y, ink(colour), style);
  });
  const bar = (size / lane.range) * lane.height;
  if (bar) box(pen, ink("dim"), paper.left - 5, lane.middle - bar / 2, 2, bar);
}

/** The words for a lane's scale bar, and its length. */
function scaleBar({ role, calibrated, range, unit }) {
  if (role === "rate") return ["bpm", 0];
  if (role === "spo2") return ["70–100%", range];
  if (!(role in USUAL_UV)) {
    const size = Number((range / 2).toPrecision(1));
    return [`${size} ${unit}`, size];
  }
  const bars = [role === "eeg" || role === "eog" ? GUIDE_UV : 1000, 200, 50, 20, 10];
  const uv = bars.find((each) => each <= 0.75 * range) ?? range / 2;
  const words = uv < 1000 ? `${uv} µV` : `${uv / 1000} mV`;
  return [calibrated ? words : `${uv} (no unit)`, uv];
}

function fault({ label }) {
  const isNewest = place.at_s === null;
  if (isNewest && record.state.lost.includes(label)) return ["lost", "bad"];
  if (isNewest && record.state.absence) return null;
  const row = record.rows.get(isNewest ? record.staged - 1 : currentEpoch());
  const isUnusable = row?.unusable.includes(label);
  const flags = row && Object.hasOwn(row.flags, label) ? row.flags[label] : [];
  const words = flags.join(", ").replaceAll("_", " ");
  return isUnusable ? [`✗ ${words || "unusable"}`, "bad"] : words && [words, "warn"];
}

function drawGrid(pen, paper) {
  const pixels = paper.width / paper.span_s;
  const fine_s = [1, 5, 10, 30].find((step_s) => step_s * pixels >= 9) ?? 30;
  const named_s = [1, 5, 10, 30, 60].find((step_s) => step_s * pixels >= 90) ?? 120;
  for (
    let t = Math.ceil(Math.max(paper.start_s, 0) / fine_s) * fine_s;
    t <= paper.end_s;
    t += fine_s
  ) {
    const x = Math.round(paper.x(t));
    box(pen, ink(t % named_s ? "grid" : "line"), x, paper.top, 1, paper.height);
    if (t % named_s === 0 && x < paper.left + paper.width - 50) {
      write(pen, clock(t), x + 3, paper.top + paper.height + AXIS / 2, ink("dim"), { size: 10 });
    }
  }
}

function drawEpochs(pen, paper) {
  const first = Math.max(Math.floor(paper.start_s / EPOCH_S), 0);
  for (let epoch = first; epoch * EPOCH_S < paper.end_s; epoch++) {
    const [left, right] = [epoch, epoch + 1].map((edge) => paper.x(edge * EPOCH_S));
    const stage = stageAt(epoch);
    box(pen, ink(stage ?? "line"), left + 1, 0, right - left - 1, HEADING - 2, 0.22);
    box(pen, ink("dim"), Math.round(left), 0, 1, paper.top + paper.height, 0.6);
    if (paper.span_s > EPOCH_S && place.at_s !== null && epoch === currentEpoch()) {
      box(pen, ink("accent"), left, paper.top, right - left, paper.height, 0.08);
    }
    const x = Math.max(left, paper.left) + 6;
    const doubt = record.doubtful.includes(epoch) ? " · doubtful" : "";
    const words = `${stage ?? ""}${epoch in record.corrections ? " ✓" : doubt}`;
    if (right - x > 16)
      write(pen, words, x, HEADING / 2, ink("text"), { bold: true, most: right - x });
  }
}

function drawLane(pen, paper, lane) {
  const pixels = lane.height / lane.range;
  if (lane.role === "eeg") {
    for (const side of [-1, 1]) dash(pen, paper, lane.middle + (side * GUIDE_UV * pixels) / 2);
  }
  const values = sheet.lanes.get(lane.label) ?? [];
  const step = (2 * paper.width) / values.length;
  const down = lane.negative_up ? pixels : -pixels;
  const y = (value) => lane.middle + clamp((value - lane.level) * down, -lane.height, lane.height);
  const thick = Math.max(step, 0.9);
  pen.fillStyle = ink(lane.colour);
  for (let at = 0; at < values.length; at += 2) {
    const [one, other] = [y(values[at]), y(values[at + 1])];
    const x = paper.left + (at / 2) * step;
    if (!Number.isNaN(one))
      pen.fillRect(x, Math.min(one, other) - 0.4, thick, Math.abs(one - other) + 0.8);
  }
  if (lane.role in VALUE_EVERY) writeValues(pen, paper, lane, values, y);
}

function writeValues(pen, paper, lane, values, y) {
  const every_s = Math.ceil((VALUE_EVERY[lane.role] * paper.span_s) / paper.width);
  for (let t = Math.ceil(paper.start_s / every_s) * every_s; t < paper.end_s; t += every_s) {
    const value =
      values[2 * Math.round(((t - paper.start_s) / paper.span_s) * (values.length / 2))];
    if (!Number.isFinite(value)) continue;
    const words = String(lane.role === "spo2" ? Math.round(value) : Number(value.toPrecision(3)));
    const below = clamp(y(value) + 8, lane.top + 5, lane.top + lane.height - 5);
    write(pen, words, paper.x(t) + 2, below, ink("dim"), { size: 10 });
  }
}

function drawRate(pen, paper, lane) {
  const [low, high] = RATE_BPM;
  const y = (bpm) => lane.top + lane.height * clamp((high - bpm) / (high - low), 0, 1);
  for (let bpm = low; bpm <= high; bpm += 20) {
    dash(pen, paper, y(bpm));
    write(pen, String(bpm), paper.left + 4, y(bpm) - 7, ink("dim"), { size: 10 });
  }
  for (const { kind, end_s, rr_ms } of sheet.marks.filter((mark) => isBeat(mark) && mark.rr_ms)) {
    const [from, to] = [paper.x(end_s - rr_ms / 1000), paper.x(end_s)];
    const colour = ink(kind === "beat" ? "ecg" : "warn");
    box(pen, colour, from, y(60000 / rr_ms) - 1, to - from, 2);
    box(pen, colour, to - 1, y(60000 / rr_ms) - 4, 2, 8);
  }
}

function dash(pen, paper, y) {
  pen.strokeStyle = ink("dim");
  pen.globalAlpha = 0.45;
  pen.setLineDash([3, 5]);
  pen.beginPath();
  pen.moveTo(paper.left, y);
  pen.lineTo(paper.left + paper.width, y);
  pen.stroke();
  pen.setLineDash([]);
  pen.globalAlpha = 1;
}

// Beats, waves, the sensors' events, cues and notes on a page of signal.

const SIGNS = {
  spindle: ["▬", "spindle", "spindle"],
  slow_wave: ["▬", "slow wave", "slow_wave"],
  eye_movement: ["▬", "eye movement", "eye_movement"],
  apnoea: ["▬", "apnoea candidate", "bad"],
  hypopnoea: ["▬", "hypopnoea candidate", "warn"],
  desaturation: ["▬", "desaturation", "accent"],
  leg_movement: ["▬", "leg movement candidate", "good"],
  beat: ["▾", "beat", "dim"],
  odd_beat: ["×", "odd beat", "warn"],
  cue: ["▼", "cue", "cue"],
  delivered: ["▼", "cue", "cue"],
  rehearsed: ["▽", "rehearsed cue", "cue"],
  sham: ["○", "sham cue", "cue"],
  dropped: ["✗", "dropped cue", "bad"],
};

const isBeat = (mark) => mark.kind.endsWith("beat");

function drawMarks(pen, paper, lanes) {
  const ofRole = (role) => lanes.filter((lane) => lane.role === role);
  for (const mark of sheet.marks) {
    const [sign, , colour] = SIGNS[mark.kind];
    const [heart] = [...ofRole(mark.role), ...ofRole("rate")];
    const x = paper.x(mark.onset_s);
    if (sign === "▬") {
      const own = mark.channel ? lanes.filter((l) => l.label === mark.channel) : ofRole(mark.role);
      for (const lane of own) drawStretch(pen, paper, lane, mark);
    } else if (!isBeat(mark)) {
      box(pen, ink(colour), x - 0.5, paper.top + 12, 1, paper.height - 12, 0.7);
      write(pen, sign, x, paper.top + 7, ink(colour), { align: "center" });
    } else if (heart && (mark.kind !== "beat" || paper.x(1) - paper.x(0) > 7)) {
      write(pen, sign, x, heart.top + 5, ink(colour), { align: "center" });
    }
  }
  const entries = record.entries.filter(({ t }) => t >= paper.start_s && t <= paper.end_s);
  entries.slice(0, 50).forEach(({ kind, t, text }, index) => {
    const colour = ink(kind === "alert" ? "bad" : "accent");
    const y = paper.top + paper.height - 8 - 13 * (index % 3);
    box(pen, colour, paper.x(t) - 0.5, paper.top, 1, paper.height, 0.6);
    write(pen, text, paper.x(t) + 4, y, colour, { most: 260 });
  });
}

/** Spindles ride on slow waves, so the one has its bar above and the other below. */
function drawStretch(pen, paper, lane, { kind, onset_s, end_s, detail }) {
  const [x, width] = [paper.x(onset_s), paper.x(end_s) - paper.x(onset_s)];
  const [, name, colour] = SIGNS[kind];
  const barTop = kind === "slow_wave" ? lane.top + lane.height - 5 : lane.top + 3;
  box(pen, ink(colour), x, lane.top + 3, width, lane.height - 6, 0.1);
  box(pen, ink(colour), x + 0.5, barTop, Math.max(width - 1, 1), 2);
  const left = Math.max(x, paper.left) + 4;
  if (["eeg", "eog"].includes(lane.role) || x + width - left < 50) return;
  const style = { size: 10, most: x + width - left };
  write(pen, `${detail ?? ""} ${name}`, left, lane.top + lane.height - 4, ink(colour), style);
}

const seen = new Set();

/** It explains what has been on any page, so that it does not flicker. */
function showLegend(hasEeg) {
  for (const mark of sheet.marks) seen.add(mark.kind);
  const signs = Object.keys(SIGNS).flatMap((kind) => (seen.has(kind) ? [SIGNS[kind]] : []));
  const guide = hasEeg ? [["┅", "75 µV guide, negative up unless ±", "dim"]] : [];
  fill(byId("legend"), [...guide, ...signs], ([sign, words, colour]) => {
    const sample = element("b", {}, sign);
    sample.style.color = `var(--${colour.replace("_", "-")})`;
    return element("span", {}, sample, words);
  });
}
