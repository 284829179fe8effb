// The banners across the top, and the sound that goes with a loud one.

import { byId, clamp, element, fill } from "./dom.js";
import { keep, kept } from "./kept.js";
import { link, send } from "./link.js";

const RING_EVERY_S = 3;

let banners = [];
const silenced = new Set();
let audio = null;
let bell = null;

export function alertBanner({ key, words, acknowledged }) {
  return { key, words: `▲ ${words}${acknowledged ? " (acknowledged)" : ""}`, loud: !acknowledged };
}

/** An alarm of this page's own, which stays as large when it is silenced. */
export function ownBanner(key, words) {
  return { key, words, loud: true, own: true };
}

export function lostLinkBanner() {
  const since = link.heardAt?.toLocaleTimeString([], { hourCycle: "h23" });
  const words = `NO LINK to the monitor${since ? ` since ${since}` : ""}. Nothing here is current.`;
  return ownBanner("link", `${words} ${link.refusal || "Trying again…"}`);
}

/** Each has `words`. A `loud` one rings, and one with a `key` too can be acknowledged. */
export function showBanners(shown) {
  for (const key of silenced) {
    if (!shown.some((banner) => banner.own && banner.key === key)) silenced.delete(key);
  }
  const isNew = ({ key, loud }) => loud && !banners.some((each) => each.key === key);
  if (shown.some(isNew)) document.querySelector(":popover-open")?.hidePopover(); // it would hide it
  banners = shown.map((banner) => ({
    ...banner,
    rings: banner.loud && !(banner.own && (!audio || silenced.has(banner.key))),
  }));
  const shallRing = audio && banners.some((banner) => banner.rings);
  if (shallRing) bell ??= beeps(3, { loop: true });
  else silence();
  banners.sort((one, other) => Boolean(other.loud) - Boolean(one.loud));
  fill(byId("banners"), banners, (banner) => {
    const row = element("p", { className: "banner" }, element("span", {}, banner.words));
    row.toggleAttribute("data-loud", Boolean(banner.loud));
    if (banner.rings && banner.key) {
      const onclick = () => acknowledge(({ key }) => key === banner.key);
      row.append(element("button", { onclick }, banner.own ? "Silence" : "Acknowledge"));
    }
    return row;
  });
}

export function acknowledge(isChosen = () => true) {
  const ringing = banners.filter((banner) => banner.rings && banner.key && isChosen(banner));
  const alerts = ringing.filter((banner) => !banner.own).map((banner) => banner.key);
  if (alerts.length) send({ do: "acknowledge", alerts: alerts.slice(0, 50) });
  for (const banner of ringing.filter((each) => each.own)) silenced.add(banner.key);
  showBanners(banners);
}

/** The switch is kept, but a browser plays only after a click or a key on each new page. */
export function offerSound() {
  const button = byId("sound");
  const showSwitch = () => {
    const words = audio?.state === "running" ? "Sound on" : "Tap for sound";
    button.textContent = audio ? words : "Sound off";
    button.ariaPressed = String(Boolean(audio));
    button.classList.toggle("loud", Boolean(audio) && audio.state !== "running");
  };
  const setSwitch = (isOn) => {
    silence();
    audio?.close();
    audio = isOn ? Object.assign(new AudioContext(), { onstatechange: showSwitch }) : null;
    keep({ sound: isOn });
    showSwitch();
    showBanners(banners);
  };
  button.addEventListener("click", () => {
    setSwitch(button.textContent !== "Sound on");
    if (audio && !bell) beeps(1);
  });
  for (const type of ["click", "keydown"]) addEventListener(type, () => audio?.resume());
  setSwitch(kept.sound);
}

function silence() {
  bell?.stop();
  bell = null;
}

/** The sound card keeps a loop going, since the timers of a hidden tab hardly run. */
function beeps(count, { loop = false } = {}) {
  const { sampleRate } = audio;
  const buffer = new AudioBuffer({ length: RING_EVERY_S * sampleRate, sampleRate });
  const samples = buffer.getChannelData(0);
  for (let at = 0; at < 0.25 * count * sampleRate; at++) {
    const within_s = (at / sampleRate) % 0.25;
    const loudness = 0.3 * clamp(Math.min(within_s, 0.16 - within_s) / 0.01, 0, 1);
    samples[at] = loudness * Math.sin(2 * Math.PI * 880 * within_s);
  }
  const source = new AudioBufferSourceNode(audio, { buffer, loop });
  source.connect(audio.destination);
  source.start();
  return source;
}
