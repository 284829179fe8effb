// The page of one night, live or in review: it takes the news, and shows it once a frame.

import { alertBanner, lostLinkBanner, offerSound, ownBanner, showBanners } from "./alarms.js";
import { offerControls } from "./controls.js";
import { byId, clamp, offerThemes, setText, toast } from "./dom.js";
import { drawEvents, isScorable, offerEvents, showEvents } from "./events.js";
import { connect, link } from "./link.js";
import { offerMontage, request, showMontage, shownLeads } from "./montage.js";
import { showCues, showNotes } from "./notes.js";
import { sendAgain, takeAnswer } from "./outbox.js";
import { drawOverview } from "./overview.js";
import { showEpoch, showPresent } from "./reading.js";
import {
  addChart,
  clock,
  currentEpoch,
  duration,
  forget,
  goTo,
  isReview,
  pageStart,
  place,
  record,
} from "./record.js";
import { forgetHistory, showScoring } from "./scoring.js";
import { addMarks, addTraces, ask, askAnew, isAsWanted, sheet } from "./sheet.js";
import { drawTraces, margins } from "./traces.js";

const NO_SIGNAL_S = 3;

let revision = 0;
let isFrameDue = false;
let hasNewTraces = false;

const TAKERS = {
  traces(news) {
    addTraces(news);
    hasNewTraces = true;
  },
  marks: (news) => addMarks({ ...news, marks: news.marks.filter((mark) => !isScorable(mark)) }),
  answer: takeAnswer,
  ward: () => location.reload(), // several beds now run at this address
  refusal: ({ text }) => toast(text, { bad: true }),
  chart(news) {
    addChart(news);
    revision += 1;
  },
  scorings({ type: _, ...scorings }) {
    Object.assign(record, scorings);
    revision += 1;
  },
  state(state) {
    const isOtherNight = state.night !== record.state?.night || state.kind !== record.state.kind;
    record.state = state;
    if (!isOtherNight) return;
    place.at_s = null;
    if (isReview()) goTo(Number(sessionStorage.getItem(state.night)));
    sheet.page = null;
    askAnew();
    forgetHistory();
  },
};

function takeNews(news) {
  if (news[0].type === "state" && JSON.stringify(news) === JSON.stringify([record.state])) return; // only a sign of life
  for (const each of news) TAKERS[each.type]?.(each);
  if (news.every(({ type, whole }) => (type === "traces" && !whole) || type === "marks"))
    drawSoon();
  else show();
}

function acting(action) {
  return (argument) => {
    if (!record.state) return;
    action(argument);
    show();
  };
}

/** The words and the alarms do not wait for a frame, of which a hidden tab gets none. */
function show() {
  const { state } = record;
  const banners = currentBanners();
  showBanners(banners);
  if (!state) return;
  document.body.dataset.mode = isReview() ? "review" : "live";
  document.body.toggleAttribute("data-few-lanes", shownLeads().length <= 2);
  askForPage();
  showHeader(state);
  showPlace(state);
  (isReview() ? showEpoch : showPresent)();
  if (banners.some((banner) => banner.loud)) document.title = `▲ ${document.title}`;
  if (isReview()) showScoring();
  if (isReview()) showEvents();
  showNotes(acting, goTo);
  showCues();
  showMontage(acting);
  drawSoon();
}

function drawSoon() {
  if (isFrameDue) return;
  isFrameDue = true;
  requestAnimationFrame(() => {
    isFrameDue = false;
    // Drawing the old page once more would only delay the one that is on its way.
    if (hasNewTraces || isAsWanted() || !link.isUp) drawEvents(drawTraces());
    hasNewTraces = false;
    byId("traces").ariaBusy = String(!isAsWanted());
    drawOverview(revision);
  });
}

function askForPage() {
  const pixels = margins(byId("traces").clientWidth).width * Math.min(devicePixelRatio, 3);
  const lanes = shownLeads().map(request);
  const columns = clamp(Math.round(pixels), 16, 4096);
  ask({ start_s: pageStart(), span_s: place.span_s, columns, lanes });
}

function currentBanners() {
  const { reason, absence, age_s, alerts = [], ward_alerts, troubles } = record.state ?? {};
  if (absence === "stopped") return [{ words: "This night has ended." }];
  if (absence === "OFFLINE") return [ownBanner("failed", `The monitor is offline (${reason}).`)];
  if (!link.isUp) return [lostLinkBanner()];
  const stale = ownBanner("stale", `NO CURRENT STAGE. None has come for ${duration(age_s)}.`);
  return [
    ...(absence === "STALE" ? [stale] : []),
    ...alerts.map(alertBanner),
    ...(ward_alerts ?? []).filter((alert) => !alert.acknowledged).map(alertBanner),
    ...(troubles?.length ? [{ words: troubles.join(" · ") }] : []),
  ];
}

function showHeader({ name, kind, title, speed, time_s, staging, epochs, ward_alerts }) {
  const progress = staging && `staging, ${record.staged} of ${epochs} epochs`;
  setText(byId("name"), name);
  setText(byId("kind"), kind);
  byId("kind").dataset.kind = kind;
  const pace = speed?.replace("inf×", "full speed");
  setText(byId("title"), [title, pace, progress].filter(Boolean).join(" · "));
  setText(byId("clock"), isReview() ? "" : clock(time_s));
  byId("to-ward").hidden = !ward_alerts;
}

function showPlace({ kind, time_s }) {
  const isNewest = place.at_s === null;
  setText(byId("place"), isNewest ? "Now" : `Epoch ${currentEpoch()} · ${clock(place.at_s)}`);
  byId("span").value = place.span_s;
  byId("to-live").hidden = isNewest || isReview();
  byId("forward").disabled = isNewest;
  document.body.toggleAttribute("data-earlier", !isNewest && !isReview());
  const isFollowing = kind === "live" && sheet.page?.start_s === null;
  const silent_s = isFollowing ? time_s - sheet.start_s - sheet.page.span_s : 0;
  const note =
    sheet.trouble ?? (silent_s > NO_SIGNAL_S ? `No signal for ${duration(silent_s)}` : "");
  setText(byId("paper-note"), note);
  byId("paper-note").hidden = !note;
}

// A review that is loaded again goes on where it was.
addEventListener("pagehide", () => {
  if (isReview()) sessionStorage.setItem(record.state.night, place.at_s);
});
offerThemes(show);
offerSound();
offerControls(acting);
offerMontage(acting);
offerEvents(acting);
new ResizeObserver(() => record.state && show()).observe(byId("paper"));
connect({
  onOpen() {
    forget();
    askAnew();
    sendAgain();
  },
  onNews: takeNews,
  onDown: show,
});
