// The stage and its probabilities.

import { byId, element, fill, percent, setText, showStage } from "./dom.js";
import { link } from "./link.js";
import {
  clock,
  currentEpoch,
  duration,
  proposedAt,
  record,
  referenceAt,
  STAGES,
  stageAt,
} from "./record.js";

/** A stage is shown only while it is known to be current. */
export function showPresent() {
  const { absence, age_s, estimate, spo2 } = record.state;
  const hasEnded = absence === "stopped" || absence === "OFFLINE";
  const standIn = hasEnded || link.isUp ? absence : "NO LINK";
  const row = standIn ? null : record.rows.get(record.staged - 1);
  showStage(byId("stage"), row?.stage, standIn, standIn === standIn.toUpperCase());
  setText(byId("stage-heading"), "Latest stage");
  const age = age_s === null ? "" : `, ${duration(age_s)} ago`;
  showRow(row, row && `Epoch ${row.epoch}${age}`, [
    ["Rolling", row && estimate],
    ["Reference", row?.reference],
    ["SpO2", link.isUp && spo2],
  ]);
  showFootnote([]);
  document.title = `${row?.stage ?? standIn} · ${record.state.name}`;
}

export function showEpoch() {
  const epoch = currentEpoch();
  const { name, staging, epochs, saved_in } = record.state;
  const row = record.rows.get(epoch);
  const own = record.corrections[epoch];
  const standIn = staging && epoch < epochs ? "staging…" : "no stage";
  showStage(byId("stage"), stageAt(epoch), standIn);
  setText(byId("stage-heading"), `Epoch ${epoch}`);
  const verdict = own === proposedAt(epoch) ? "✓ Confirmed by you" : "✓ Corrected by you";
  const doubt = record.doubtful.includes(epoch) ? "Doubtful, and not confirmed" : "Not confirmed";
  showRow(row, own ? verdict : row && doubt, [
    ["Published", row?.stage ?? "–"],
    ["Revised", record.revised[epoch]],
    ["Reference", referenceAt(epoch)],
    ["Mean SpO2", row?.mean_spo2_percent && `${Math.round(row.mean_spo2_percent)}%`],
  ]);
  const count = Object.keys(record.corrections).length;
  showFootnote(count ? [`${count} of ${epochs} epochs set, in ${saved_in}`] : []);
  document.title = `${name} · somnostream`;
}

function showFootnote(lines) {
  const all = [...record.state.remarks, ...lines, "A research tool, not a medical device."];
  fill(byId("footnote"), all, (line) => element("li", {}, line));
}

function showRow(row, headline, figures) {
  const basis = row?.basis.length ? `From ${row.basis.join(", ")}` : "";
  setText(byId("stage-notes"), [headline, row?.reason || basis].filter(Boolean).join("\n"));
  const shares = Object.entries(row?.probabilities ?? {});
  fill(byId("probabilities"), shares.length ? shares : STAGES.map((stage) => [stage]), bar);
  const [off, on] = record.lights_s.map((t) => t !== null && clock(t, { seconds: false }));
  const all = [
    ...figures,
    ["Breathing", row?.breaths_per_min && `${Math.round(row.breaths_per_min)}/min`],
    ["Heart rate", row?.hr_bpm && `${Math.round(row.hr_bpm)} bpm`],
    ["Beats from", row?.from_pulse && "the pulse"],
    ["No HRV", row?.hrv_reason],
    ["Asleep", record.asleep_min && duration(record.asleep_min * 60)],
    ["Lights off", off],
    ["Lights on", on],
  ];
  const known = all.filter(([, value]) => value);
  fill(byId("figures"), known, ([name, value]) => [
    element("dt", {}, name),
    element("dd", {}, value),
  ]);
}

function bar([stage, share]) {
  const value = element("dd", {}, share === undefined ? "–" : percent(share));
  value.style.setProperty("--stage", `var(--${stage})`);
  value.style.setProperty("--share", percent(share ?? 0));
  return [element("dt", {}, stage), value];
}
