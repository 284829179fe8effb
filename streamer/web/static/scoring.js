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

const MOST_UNDONE = 10000;

/** For each change, a function that takes it back and then calls its argument. */
const history = [];
/** The epoch that the page went on to by itself. A jump must not pass over it. */
let wentOnTo = null;

export function remember(takeBack) {
  history.push(takeBack);
  history.splice(0, history.length - MOST_UNDONE);
}

/** Undoing it would lose what another page has set since. */
export function leaveAlone(done) {
  toast("That was changed elsewhere since, and stays as it is.", { bad: true });
  done();
}

/** The page shows a stage as the user's, and goes on, only once the monitor has saved it. */
function saveStage(epoch, stage, then) {
  save({ do: "score", epoch, stage }, `epoch ${epoch} as ${stage ?? "it was"}`, () => {
    // The next key may be obeyed before the news of this one come.
    if (stage) record.corrections[epoch] = stage;
    else delete record.corrections[epoch];
    then();
  });
}

/** null takes the user's stage back. */
export function score(stage) {
  const epoch = currentEpoch();
  const before = record.corrections[epoch] ?? null;
  saveStage(epoch, stage, () => {
    remember((done) => {
      goTo(epoch * EPOCH_S);
      if ((record.corrections[epoch] ?? null) === stage) saveStage(epoch, before, done);
      else leaveAlone(done);
    });
    if (!stage || currentEpoch() !== epoch || epoch + 1 >= record.state.epochs) return;
    wentOnTo = epoch + 1;
    goTo(wentOnTo * EPOCH_S);
  });
}

export function confirmStage() {
  const stage = stageAt(currentEpoch());
  if (stage && stage !== "NREM") score(stage);
  else toast("Choose a stage for this epoch.");
}

export function undo() {
  const last = history.at(-1);
  last?.(() => history.at(-1) === last && history.pop());
}

export function forgetHistory() {
  history.length = 0;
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
  return kind === "doubtful" ? record.doubtful : [...record.rows.keys()].filter(disagrees);
}

const JUMPS = { doubtful: "doubtful epoch", disagreement: "disagreement", alert: "alert" };

/** Past the last one it begins again, so that none is left out. */
export function jump(kind, backwards = false) {
  const [epochs, here] = [epochsOf(kind), currentEpoch()];
  const first = wentOnTo === here ? here : here + 1;
  wentOnTo = null;
  const next = backwards ? epochs.findLast((e) => e < here) : epochs.find((e) => e >= first);
  const found = next ?? epochs.at(backwards ? -1 : 0);
  if (found === undefined) return toast(`There is no ${JUMPS[kind]}.`);
  if (next === undefined) toast(`From the night's ${backwards ? "end" : "start"} again.`);
  else if (next === here) toast(`This is the next ${JUMPS[kind]}.`);
  goTo(found * EPOCH_S);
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
