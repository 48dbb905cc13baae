// The state of the air and the operator's switch. It comes inside the page and needs nothing else.
// It also loads the charts, and tries again until they work. Text is only ever set as text.
"use strict";

const AIR_POLL_MS = 200;
const SILENCE_MS = 1200;
const byId = (id) => document.getElementById(id);
const pause = (ms) => new Promise((wake) => setTimeout(wake, ms));
let heardAt = performance.now();
let node = null;
let mute = null;
let stranger = false;
let shutter = null;

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

// Tell whether a value differs from the last one under its key. Redrawing is what costs.
const lastSeen = new Map();
function changed(key, value) {
  const text = JSON.stringify(value);
  return lastSeen.get(key) !== text && Boolean(lastSeen.set(key, text));
}

function setText(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

async function fetchJson(path, timeout) {
  const response = await fetch(path, { signal: AbortSignal.timeout(timeout) });
  // A proxy answers with 500 or more while the node is away. Anything else is another program.
  if (response.status >= 500) throw new Error(`${path}: ${response.status}`);
  const text = await response.text();
  try {
    return JSON.parse(text) ?? {};
  } catch {
    return {};
  }
}

function showBanner(word, reason, cure) {
  if (changed("banner", [word, reason, cure])) {
    document.body.className = word.toLowerCase().replace(" ", "-");
    document.title = `${word} · fdanode`;
    for (const [id, text] of [["state", word], ["reason", reason], ["cure", cure]]) {
      if (!changed(id, text)) continue;
      byId(id).replaceChildren(...text.split("`").map((part, i) => (i % 2 ? element("code", part) : part)));
    }
  }
  // The browser runs this even while scripts are stalled, so an old word cannot stay in sight.
  shutter?.cancel();
  const closing = { delay: SILENCE_MS + 300, duration: 1, fill: "forwards" };
  shutter = word === "NO DATA" ? null : byId("unsure").animate({ opacity: [0, 1] }, closing);
}

function showServices(services) {
  byId("services").replaceChildren(...services.map((service) => {
    const drops = (service.counters.dropped ?? 0) + (service.counters.dropped_blocks ?? 0);
    const title = element("div", element("b", service.name), service.state, drops ? ` · ${drops} dropped` : "");
    const card = element("div", title, element("div", service.detail));
    card.className = `service ${service.state}`;
    return card;
  }));
  const counters = services.find((service) => service.name === "radio")?.counters;
  const words = Object.entries(counters ?? {})
    .map(([name, count]) => `${name.replaceAll("_", " ")} ${count.toLocaleString("en")}`);
  byId("radio").hidden = !counters;
  byId("radio").replaceChildren(element("b", "radio"), words.sort().join(" · ") || "nothing counted yet");
}

function showAir(air) {
  stranger = !air.node || (node ??= air.node) !== air.node;
  if (changed("stranger", stranger)) byId("switch").hidden = stranger;
  if (stranger) {
    showBanner("NO DATA", `Another ${air.node ? "node" : "program"} now answers at this address. Yours may be transmitting.`,
      `${air.node ? "Reload to watch that one. " : ""}\`fdanode status\` gives the address of yours.`);
    return;
  }
  mute = air.mute;
  showBanner(air.word, air.reason, air.cure);
  if (changed("mute", mute)) byId("resume").hidden = !mute;
  if (changed("badges", air.badges)) byId("badges").replaceChildren(...air.badges.map((text) => element("span", text)));
  // Their counts never rest, so they are shown once a second, and a change of state at once.
  if (changed("services", [Math.floor(performance.now() / 1000), air.services.map(({ state }) => state)])) {
    showServices(air.services);
  }
}

async function watchAir() {
  for (;; await pause(AIR_POLL_MS)) {
    const asked = performance.now();
    const air = await fetchJson("air.json", 2 * SILENCE_MS).catch(() => null);
    // An answer is as old as its question.
    if (air && performance.now() - asked < SILENCE_MS) {
      heardAt = asked;
      showAir(air);
    }
  }
}

setInterval(() => {
  const silence = performance.now() - heardAt;
  if (silence > SILENCE_MS) {
    showBanner("NO DATA", `Nothing from the node for ${Math.round(silence / 1000)} s. It may be transmitting.`,
      "This page keeps trying. `fdanode status` gives the node's address, and `fdanode mute` works without it.");
  }
}, AIR_POLL_MS);

async function order(path, body, waiting, done, lost) {
  const answer = byId("answer");
  Object.assign(answer, { hidden: false, className: "", textContent: waiting });
  const request = { method: "POST", body, headers: { "X-Fdanode": "1" }, signal: AbortSignal.timeout(15000) };
  const { error, remarks } = await fetch(path, request).then((reply) => reply.json()).catch(() => ({ error: lost }));
  const text = `${new Date().toLocaleTimeString()}: ${error ?? [done, ...remarks].join(" ")}`;
  Object.assign(answer, { hidden: false, className: error ? "failed" : "", textContent: text });
  if (error) answer.scrollIntoView({ block: "end" });
  else setTimeout(() => { answer.hidden ||= answer.textContent === text; }, 8000);
}

byId("mute").onclick = () => order("mute", "", "Muting…", "Nothing was on air or queued.",
  "THE SILENCE IS NOT CONFIRMED: the dashboard did not answer. Run `fdanode mute`.");

byId("resume").onclick = () => {
  const { id, words } = mute;
  byId("asked").textContent = words;
  byId("ask").returnValue = "no";
  byId("ask").onclose = () => byId("ask").returnValue === "yes" && order("resume", id, "Resuming…",
    "The mute was lifted.", "The dashboard did not answer. See `fdanode status`.");
  byId("ask").showModal();
};

async function loadCharts() {
  for (const [src, name] of [["bokeh.js", "Bokeh"], ["panels.js", "makePanel"], ["page.js", "runCharts"]]) {
    while (!window[name]) {
      const script = Object.assign(element("script"), { src });
      await new Promise((settle) => {
        script.onload = script.onerror = settle;
        document.head.append(script);
      });
      script.remove();
      if (!window[name]) await pause(1000);
    }
  }
  runCharts();
}

watchAir();
pause(AIR_POLL_MS).then(loadCharts);
