// Review: correcting stages, and finding the epochs that are worth a look.

import { byId, toast } from "./dom.js";
import { save } from "./outbox.js";
import {
  currentEpoch,
  EPOCH_S,
  goTo,
  hasReference,
  proposedAt,
  publishedAt,
  record,
  referenceAt,
  stageAt,
} from "./record.js";

const DOUBTFUL_BELOW = 0.6;
const MOST_UNDONE = 10000;

/** Each epoch that was set, with what the user had it as before. */
const history = [];

/** The page shows a stage as the user's, and goes on, only once the monitor has saved it. */
function saveStage(epoch, stage, then) {
  save({ do: "score", epoch, stage }, `epoch ${epoch} as ${stage ?? "it was"}`, then);
}

/** null takes the user's stage back. */
export function score(stage) {
  const epoch = currentEpoch();
  const before = record.corrections[epoch] ?? null;
  saveStage(epoch, stage, () => {
    history.push({ epoch, before });
    history.splice(0, history.length - MOST_UNDONE);
    const goesOn = stage && currentEpoch() === epoch && epoch + 1 < record.state.epochs;
    if (goesOn) goTo((epoch + 1) * EPOCH_S);
  });
}

export function confirmStage() {
  const stage = stageAt(currentEpoch());
  if (stage && stage !== "NREM") score(stage);
  else toast("Choose a stage for this epoch.");
}

export function undo() {
  const last = history.at(-1);
  if (!last) return;
  saveStage(last.epoch, last.before, () => {
    if (history.at(-1) === last) history.pop();
    goTo(last.epoch * EPOCH_S);
  });
}

export function forgetHistory() {
  history.length = 0;
}

/** Of a stretch without a stage, only the first epoch. */
function isDoubtful(epoch) {
  const row = record.rows.get(epoch);
  if (!row || epoch in record.corrections) return false;
  if (row.stage === "unknown") return publishedAt(epoch - 1) !== "unknown";
  return row.confidence < DOUBTFUL_BELOW || record.doubtful.has(epoch);
}

/** With the reference, or for want of one with what was published. */
function disagrees(epoch) {
  if (epoch in record.corrections) return false;
  const pair = [proposedAt(epoch), hasReference() ? referenceAt(epoch) : publishedAt(epoch)];
  if (pair.some((stage) => !stage || stage === "unknown") || pair[0] === pair[1]) return false;
  if (pair.includes("light") && (pair.includes("N1") || pair.includes("N2"))) return false;
  return !(pair.includes("NREM") && pair.every((stage) => stage.startsWith("N")));
}

function epochsOf(kind) {
  if (kind === "alert") {
    const raised = record.entries.filter((entry) => entry.kind === "alert");
    // An alert that is raised at an epoch's end is about that epoch.
    const epochs = raised.map(({ t }) => Math.max(Math.ceil(t / EPOCH_S) - 1, 0));
    return [...new Set(epochs)].sort((one, other) => one - other);
  }
  return [...record.rows.keys()].filter(kind === "doubtful" ? isDoubtful : disagrees);
}

const JUMPS = { doubtful: "doubtful epoch", disagreement: "disagreement", alert: "alert" };

export function jump(kind, backwards = false) {
  const [epochs, here] = [epochsOf(kind), currentEpoch()];
  const found = backwards ? epochs.findLast((e) => e < here) : epochs.find((e) => e > here);
  if (found === undefined) toast(`No ${backwards ? "earlier" : "later"} ${JUMPS[kind]}.`);
  else goTo(found * EPOCH_S);
}

/** Presses the button of the user's stage, and counts what each jump can find. */
export function showScoring() {
  const own = record.corrections[currentEpoch()];
  for (const button of byId("scores").children) button.ariaPressed = String(button.value === own);
  for (const button of byId("jumps").children) {
    const count = epochsOf(button.value).length;
    button.textContent = `${button.name} ${count} ›`;
    button.disabled = !count;
  }
  byId("undo").disabled = !history.length;
}
