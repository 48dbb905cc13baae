// Polls the node's state and pours it into the panels. Whatever is old is greyed and dated.
"use strict";

// The browser may share the node's cores, so it rests several times as long as it draws.
const POLL_MS = [400, 1200];
const REST_PER_DRAW = 6;
const UNSEEN_EVERY = 5;
const OLD_POLL_MS = 2500;
const STREAMS = {
  sweep: ["spectrum", "waterfall", "neighbours"],
  design: ["radiated", "elements", "sinr", "sidelobes", "reaction"],
  survey: ["range-doppler", "interference", "beampattern"],
  tracks: ["plan"],
};
const panels = {};
let shown = null;
let shownAt = 0;
let frozen = false;

const spread = ([low, high], count) =>
  Array.from({ length: count }, (_, i) => low + ((i + 0.5) * (high - low)) / count);

function setTitle(name, ...more) {
  setText(panels[name].title, [panels[name].heading, ...more].filter(Boolean).join(" · "));
}

// The state gives ranges in kilometres, frequencies in megahertz, and the units that suit the scene.
function inUnit(columns, unit, keys, given = 1e3) {
  const scale = (value) => (Array.isArray(value) ? value.map(scale) : value * (given / unit.size));
  return { ...columns, ...Object.fromEntries(keys.map((key) => [key, scale(columns[key])])) };
}

function showPlan({ plan, simulated }) {
  const panel = panels.plan;
  for (const name of ["grid", "bearings", "detections", "trails", "tracks"]) {
    panel.setData(name, inUnit(plan[name], plan.unit, ["x", "y"]));
  }
  panel.plot.below[0].axis_label = `Across (${plan.unit.symbol})`;
  panel.plot.left[0].axis_label = `Ahead (${plan.unit.symbol})`;
  setTitle("plan", `${plan.current} ${simulated ? "simulated " : ""}track${plan.current === 1 ? "" : "s"}`);
  // A metre is as long across as it is ahead.
  const { box } = inUnit(plan, plan.unit, ["box"]);
  const pixels = [panel.view.frame.bbox.width || 1, panel.view.frame.bbox.height || 1];
  const scale = Math.max(...box.map(([low, high], axis) => (high - low) / pixels[axis]));
  box.forEach(([low, high], axis) => {
    const half = (scale * pixels[axis]) / 2;
    panel.setHome("xy"[axis], [(low + high) / 2 - half, (low + high) / 2 + half]);
  });
}

function showSpectra(state) {
  const { frequency_unit: unit, sensed, radiated } = state;
  const span = inUnit(state, unit, ["span_mhz"], 1e6).span_mhz;
  const bands = (columns) => inUnit(columns, unit, ["left", "right"], 1e6);
  for (const panel of panels.spectrum.linked) {
    panel.setHome("x", span);
    panel.plot.below[0].axis_label = `Frequency (${unit.symbol})`;
  }
  const top = sensed?.range_db[1] ?? 0;
  const { left, right, label } = bands(state.occupied);
  const middle = left.map((low, i) => (Math.max(low, span[0]) + Math.min(right[i], span[1])) / 2);
  panels.spectrum.setData("occupied", { left, right, label, middle, top: left.map(() => top + 5) });
  panels.radiated.setData("protected", bands(state.protected));
  panels.spectrum.setLine(spread(span, sensed?.level_db.length ?? 0), sensed?.level_db ?? []);
  for (const name of ["spectrum", "waterfall"]) setTitle(name, state.sensing);
  if (sensed) {
    panels.spectrum.setHome("y", [sensed.range_db[0] - 2, top + 6]);
    const rows = [-sensed.waterfall.shape[0], 0];
    panels.waterfall.setImage("image", sensed.waterfall, span, rows);
    panels.waterfall.setImage("outline", sensed.outline, span, rows);
  }
  const [density, powers] = [radiated?.level_db ?? [], radiated?.element_power ?? []];
  setTitle("radiated", radiated ? state.air === "no_radio" && "no radio sends it" : "none");
  panels.radiated.setLine(spread(span, density.length), density);
  panels.elements.setLine([...powers.keys()], powers);
  if (radiated) {
    panels.elements.setHome("x", [-0.6, powers.length - 0.4]);
    panels.elements.setHome("y", [0, Math.max(2, Math.ceil(Math.max(...powers))) * 1.05]);
  }
}

function showSurvey({ survey, detections, simulated, folding, frequency_unit: unit }) {
  for (const name of STREAMS.survey) setTitle(name, simulated && "simulated");
  // With no fresh survey the last one stays, greyed.
  if (!survey) return;
  const panel = panels["range-doppler"];
  const map = inUnit(survey.range_doppler, survey.unit, ["x"]);
  panel.setImage("image", map, map.x, map.y);
  panel.setHome("x", map.x);
  panel.setHome("y", map.y);
  panel.plot.below[0].axis_label = `Range (${survey.unit.symbol})`;
  panel.setData("detections", { ...detections, range: inUnit(detections, survey.unit, ["range_km"]).range_km });
  setText(panel.note, folding);
  const heard = inUnit(survey.interference, unit, ["x"], 1e6);
  panels.interference.setImage("image", heard, heard.x, heard.y);
  panels.beampattern.setLine(survey.angle_deg, survey.beampattern_db);
  setText(panels.beampattern.note, `It gains ${Math.round(survey.gain_db)} dB over a matched filter.`);
}

function showNeighbours({ neighbours }) {
  if (!changed("neighbours", neighbours)) return;
  const row = (tag) => (cells) => element("tr", ...cells.map((cell) => element(tag, cell)));
  const tables = neighbours.tables.map(([head, ...rows]) => element("table", row("th")(head), ...rows.map(row("td"))));
  document.querySelector("#neighbours .rows").replaceChildren(...neighbours.notes.map((note) => element("p", note)), ...tables);
}

function showHistory({ history }) {
  panels.sinr.setLine(history.time_s, history.sinr_db);
  const known = history.sinr_db.filter((value) => value !== null);
  if (known.length) panels.sinr.setHome("y", [Math.floor(Math.min(...known) - 1), Math.ceil(Math.max(...known) + 0.3)]);
  panels.sidelobes.setLine(history.time_s, history.sidelobe_db);
  panels.sidelobes.setHome("y", [Math.min(-30, ...history.sidelobe_db) - 3, 0]);
  for (const name of ["mutes", "designs"]) panels.reaction.setData(name, history[name]);
  panels.reaction.setHome("y", [0.3, Math.max(1000, ...history.designs.y) * 1.5]);
}

function showAges() {
  const since = Date.now() - shownAt;
  for (const [stream, names] of Object.entries(STREAMS)) {
    const { age_s: age, fresh } = shown?.ages[stream] ?? {};
    const old = !fresh || (since > OLD_POLL_MS && !frozen);
    const time = () => new Date(shownAt - 1000 * age).toLocaleTimeString();
    let words = "";
    if (age == null) words = "Nothing has come yet";
    else if (old) words = `Old: from ${time()}, ${Math.round(age + since / 1000)} s ago`;
    else if (frozen) words = `Frozen at ${time()}`;
    for (const name of names) {
      const section = panels[name]?.section ?? byId(name);
      section?.classList.toggle("old", old);
      if (section) setText(section.querySelector(".age"), words);
    }
  }
}

async function embedPanels() {
  const items = await fetchJson("figures.json", 60000);
  for (const section of document.querySelectorAll("[data-figure]")) {
    const name = section.dataset.figure;
    if (panels[name]) continue;
    const panel = makePanel(section);
    await panel.embed(items[name]);
    panels[name] = panel;
    await pause(20); // The banner gets its turn.
  }
  const linked = ["spectrum", "waterfall", "radiated", "interference"].map((name) => panels[name]);
  for (const panel of linked) panel.linked = linked;
}

function drawAll() {
  for (const panel of Object.values(panels)) panel.holdIfUnseen(false);
}

async function runCharts() {
  byId("freeze").onclick = () => {
    frozen = !frozen;
    byId("freeze").setAttribute("aria-pressed", frozen);
    drawAll();
    showAges();
  };
  onscroll = onresize = onbeforeprint = drawAll;
  setInterval(showAges, 500);
  for (let embedded = false, turn = 0, rest = POLL_MS[0]; ; await pause(rest)) {
    try {
      if (!embedded) await embedPanels();
      embedded = true;
      if (frozen || stranger || document.hidden) continue;
      const asked = Date.now();
      const state = await fetchJson("state.json", 10000);
      if (frozen || state.node !== node) continue;
      [shown, shownAt] = [state, asked];
      const began = performance.now();
      const hold = turn++ % UNSEEN_EVERY > 0;
      for (const panel of Object.values(panels)) panel.holdIfUnseen(hold);
      for (const show of [showPlan, showSpectra, showSurvey, showNeighbours, showHistory]) show(state);
      for (const panel of Object.values(panels)) panel.readOut();
      showAges();
      for (let frame = 0; frame < 2; frame++) await new Promise(requestAnimationFrame);
      rest = Math.min(Math.max(REST_PER_DRAW * (performance.now() - began), POLL_MS[0]), POLL_MS[1]);
    } catch (error) {
      console.warn(error);
    }
  }
}
