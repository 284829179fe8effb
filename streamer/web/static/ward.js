// The ward page: a card for each bed.

import { acknowledge, alertBanner, lostLinkBanner, offerSound, showBanners } from "./alarms.js";
import { blank, byId, element, fill, offerThemes, percent, setText, showStage } from "./dom.js";
import { drawHypnogram } from "./hypnogram.js";
import { connect, link } from "./link.js";

const SHORTEST_AXIS_EPOCHS = 120;
const LANE_LABELS = 32;

let ward = { title: "", beds: [], alerts: [] };
let cards = new Map();

function take([news]) {
  if (news.type !== "ward") return location.reload(); // one bed now runs at this address
  ward = news;
  const known = cards;
  cards = new Map(ward.beds.map((bed) => [bed.name, known.get(bed.name) ?? newCard()]));
  for (const bed of ward.beds)
    cards.get(bed.name).stages = bed.stages ?? known.get(bed.name).stages;
  if ([...cards.keys()].join() !== [...known.keys()].join()) {
    byId("beds").replaceChildren(...[...cards.values()].map((card) => card.node));
  }
  show();
}

function newCard() {
  return { node: byId("bed").content.firstElementChild.cloneNode(true), stages: {} };
}

function show() {
  const current = link.isUp ? ward.beds.filter((bed) => bed.is_current).length : 0;
  setText(byId("title"), ward.title);
  setText(byId("count"), `${current} of ${ward.beds.length} current`);
  byId("empty").hidden = ward.beds.length > 0 || !link.isUp;
  showBanners(link.isUp ? ward.alerts.map(alertBanner) : [lostLinkBanner()]);
  const isAlarmed = !link.isUp || ward.alerts.some((alert) => !alert.acknowledged);
  document.title = `${isAlarmed ? "▲ " : ""}Ward · somnostream`;
  for (const bed of ward.beds) {
    showBed(link.isUp ? bed : { ...bed, stage: null, absence: "no link" }, cards.get(bed.name));
  }
}

function showBed(bed, { node, stages }) {
  const part = (name) => node.querySelector(name);
  if (bed.has_page) node.href = `?${new URLSearchParams({ bed: bed.name })}`;
  node.toggleAttribute("data-alarmed", bed.alerts.length > 0);
  setText(part(".name"), bed.name);
  part(".badge").hidden = bed.live;
  showStage(part(".stage"), bed.stage, bed.absence, bed.is_out || !link.isUp);
  setText(part(".figures"), link.isUp ? figures(bed) : "");
  const unusable = Object.keys(bed.channels).filter((label) => !bed.channels[label]);
  const news = [
    ...bed.alerts.map((words) => ["bad", `▲ ${words}`]),
    ...(unusable.length ? [["warn", `Unusable: ${unusable.slice(0, 8).join(", ")}`]] : []),
    ...bed.remarks.map((words) => ["dim", words]),
  ];
  fill(part(".news"), news, ([className, words]) => element("li", { className }, words));
  const { pen, width, height } = blank(part("canvas"));
  const count = Math.max(bed.epochs - bed.first, SHORTEST_AXIS_EPOCHS);
  const place = { left: LANE_LABELS, top: 0, width: width - LANE_LABELS, height };
  drawHypnogram(pen, { ...place, first: bed.first, count }, (epoch) => stages[epoch]);
}

function figures({ confidence, age, hr_bpm, channels }) {
  const usable = Object.values(channels);
  const lines = [
    [confidence !== null && percent(confidence), age && `${age} ago`],
    [
      hr_bpm !== null && `${Math.round(hr_bpm)} bpm`,
      usable.length && `${usable.filter(Boolean).length}/${usable.length} channels`,
    ],
  ];
  return lines.map((line) => line.filter(Boolean).join(" · ")).join("\n");
}

offerThemes(show);
offerSound();
addEventListener("keydown", ({ key, ctrlKey, metaKey }) => {
  if (key === "a" && !ctrlKey && !metaKey) acknowledge();
});
connect({ onOpen() {}, onNews: take, onDown: show });
