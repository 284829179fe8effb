// The user's montage: which lanes are shown, in what order, and how each is filtered and scaled.

import { byId, element, fill } from "./dom.js";
import { keep, kept } from "./kept.js";
import { record } from "./record.js";

const MOST_LANES = 128;
const USUAL = {
  wide: { eeg: 6, eog: 2, emg: 1, ecg: 2 },
  narrow: { eeg: 2, eog: 2, emg: 1, ecg: 1 },
};
/** The usual µV from the bottom of a lane to its top. */
export const USUAL_UV = { eeg: 200, eog: 300, emg: 100, ecg: 3000, leg: 200 };
const HEIGHTS_UV = [20, 50, 100, 150, 200, 300, 500, 1000, 2000, 3000, 5000, 10000];
const HIGH_PASSES_HZ = [0, 0.03, 0.1, 0.3, 0.5, 1, 2, 5, 10];
const LOW_PASSES_HZ = [0, 3, 15, 30, 35, 45, 70, 100];

const leadOf = (label) => record.state.leads.find((lead) => lead.label === label);

/** The signals that can be taken from a lead: single channels that are sampled with it. */
function referencesFor({ label, group }) {
  return record.state.leads.filter((each) => group && each.group === group && each.label !== label);
}

function usualSignals() {
  const room = { ...USUAL[byId("traces").clientWidth < 600 ? "narrow" : "wide"] };
  const leads = record.state.leads.filter((lead) => !lead.is_electrode);
  room.other = leads.every((lead) => lead.role === "other") ? 8 : 0;
  return leads.filter((lead) => lead.is_usual || room[lead.role]-- > 0).map((lead) => lead.label);
}

/**
 * Each lane's `signal`, and what the user has set of it. Those that this night lacks are among
 * them. A usual signal that the user has neither placed nor removed comes last.
 */
function settings() {
  const placed = [...kept.removed, ...kept.lanes.map((lane) => lane.signal)];
  const others = usualSignals().filter((signal) => !placed.includes(signal));
  return [...kept.lanes, ...others.map((signal) => ({ signal }))];
}

/** The lanes that this night has. `at` is a lane's place among the settings. */
export function shownLeads() {
  const lanes = [];
  settings().forEach((own, at) => {
    const lead = leadOf(own.signal);
    const { references = [] } = own;
    if (!lead || !references.every((each) => referencesFor(lead).includes(leadOf(each)))) return;
    const mean = references.length > 1 ? `(${references.join("+")})` : references[0];
    let label = mean ? `${own.signal}-${mean}` : own.signal;
    while (lanes.some((lane) => lane.label === label)) label += "′";
    // As sleep is scored, negative is up. An ECG and the sensors are read the other way.
    const negative_up = ["eeg", "eog", "emg"].includes(lead.role) !== Boolean(own.inverted);
    const usual = { ...record.state.filters[lead.role], range: USUAL_UV[lead.role] };
    lanes.push({ ...lead, ...usual, ...own, label, negative_up, own, at });
  });
  return lanes.slice(0, MOST_LANES);
}

/** A lane as the monitor takes it. */
export function request({ label, own: { signal, references, low_hz, high_hz, mains_hz } }) {
  return { label, signal, references, low_hz, high_hz, mains_hz };
}

/** `change` alters the list of settings in place. */
function edit(change) {
  const lanes = structuredClone(settings());
  const signals = new Set([...kept.removed, ...lanes.map((lane) => lane.signal)]);
  change(lanes);
  for (const lane of lanes) signals.delete(lane.signal);
  keep({ lanes, removed: [...signals] });
}

export function magnifyEeg(isLarger) {
  edit((lanes) => {
    for (const { at, range } of shownLeads().filter((lane) => lane.role === "eeg")) {
      const lower = HEIGHTS_UV.findLast((uv) => uv < range);
      lanes[at].range = (isLarger ? lower : HEIGHTS_UV.find((uv) => uv > range)) ?? range;
    }
  });
}

export function offerMontage(acting) {
  byId("add-signal").onchange = acting(() => {});
  byId("add-lane").onclick = acting(() => {
    const references = Array.from(byId("add-references").selectedOptions, (each) => each.value);
    edit((lanes) => lanes.push({ signal: byId("add-signal").value, references }));
    byId("add-references").selectedIndex = -1;
  });
  byId("usual-montage").onclick = acting(() => keep({ lanes: [], removed: [] }));
}

export function showMontage(acting) {
  const offer = (id, leads) => {
    const labels = leads.map((lead) => lead.label);
    fill(byId(id), labels, (label) => new Option(label, label));
    byId(id).disabled = !labels.length;
  };
  offer("add-signal", record.state.leads);
  offer("add-references", referencesFor(leadOf(byId("add-signal").value) ?? {}));
  byId("add-lane").disabled = !record.state.leads.length;
  // The rows are made anew only if the lanes change, so that a field keeps the focus.
  const lanes = shownLeads();
  const rows = lanes.map(({ label, at, role, unit }) => ({ label, at, role, unit }));
  fill(byId("lanes"), rows, (row, index) => laneRow(row, rows[index - 1], rows[index + 1], acting));
  lanes.forEach((lane, index) => {
    for (const field of byId("lanes").children[index].querySelectorAll("[name]:not(:focus)")) {
      const value = String(lane[field.name] ?? "");
      if (field.options && ![...field.options].some((each) => each.value === value)) {
        field.add(new Option(`${value} Hz`, value)); // as the config has it
      }
      field.value = value;
    }
  });
}

function laneRow({ label, at, role, unit }, above, below, acting) {
  const changing = (change) => acting((event) => edit((lanes) => change(lanes, event.target)));
  const button = (sign, words, change) => {
    const properties = { ariaLabel: `${words} ${label}`, title: words, disabled: !change };
    return element("button", { ...properties, onclick: changing(change) }, sign);
  };
  const moveTo = (other) => other && ((lanes) => lanes.splice(other.at, 0, ...lanes.splice(at, 1)));
  const field = (words, tag, properties, ...options) => {
    const onchange = changing((lanes, { name, value, validity }) => {
      const chosen = Number.isNaN(Number(value)) ? value : Number(value);
      lanes[at][name] = chosen;
      if (!value || !validity.valid) delete lanes[at][name];
    });
    const common = { onchange, ariaLabel: `${words} of ${label}`, disabled: role === "spo2" };
    return element("label", {}, words, element(tag, { ...properties, ...common }, ...options));
  };
  const choice = (words, name, values) => {
    const inWords = (hz) => ({ 0: "off", off: "off", auto: "both" })[hz] ?? `${hz} Hz`;
    return field(words, "select", { name }, ...values.map((hz) => new Option(inWords(hz), hz)));
  };
  const height = { name: "range", type: "number", min: 1e-9, step: "any", placeholder: "auto" };
  return element(
    "li",
    {},
    element("b", { className: "cut" }, label),
    choice("High-pass", "low_hz", HIGH_PASSES_HZ),
    choice("Low-pass", "high_hz", LOW_PASSES_HZ),
    choice("Notch", "mains_hz", ["off", 50, 60, "auto"]),
    field(`Height ${unit}`.trim(), "input", height),
    button("±", "Invert", (lanes) => Object.assign(lanes[at], { inverted: !lanes[at].inverted })),
    button("↑", "Move up", moveTo(above)),
    button("↓", "Move down", moveTo(below)),
    button("✕", "Remove", (lanes) => lanes.splice(at, 1)),
  );
}
