// Asks the agent for its status again and again, and shows it.

import { commands, holds, links, overview, plugins } from "./agent.js";
import { devices } from "./devices.js";
import { folds, h, opened, patch } from "./dom.js";

const ASK_EVERY_MS = 1000;
const ANSWER_WITHIN_MS = 5000;

const element = (id) => document.getElementById(id);
let status = null;
let heardAt = null;
/** Why the last request failed, if it did. */
let fault = null;
let paused = false;
let timer = null;
let asking = false;
/** Plots change slowly and are most of the data, so they are kept, by device and entity. */
let trends = { values: new Map(), focus: null, at: -Infinity };

const selection = () => `focus=${opened("device:")}&traffic=${opened("link:")}`;

async function ask() {
  if (asking) return;
  clearTimeout(timer);
  asking = true;
  const [began, selected] = [performance.now(), selection()];
  try {
    status = await fetchStatus();
    [heardAt, fault] = [new Date(), null];
  } catch (error) {
    fault = error instanceof RangeError ? error.message : "It may be stopped, or out of reach.";
  }
  asking = false;
  render();
  // A slow network or a great many devices make it ask less often.
  const pause = fault ? ASK_EVERY_MS : Math.max(ASK_EVERY_MS, 2 * (performance.now() - began));
  if (selection() !== selected) ask();
  else if (!paused && !document.hidden) timer = setTimeout(ask, pause);
}

async function fetchStatus() {
  const focused = String(opened("device:"));
  const withTrends = focused !== trends.focus || performance.now() - trends.at > status.trend_step_s * 900;
  // `fetch` refuses an address that inherits a password from the page's own.
  const url = new URL(`status.json?${selection()}${withTrends ? "&trends" : ""}`, location.origin + location.pathname);
  const response = await fetch(url, { signal: AbortSignal.timeout(ANSWER_WITHIN_MS) });
  if (!response.ok) throw new RangeError((await response.text()).slice(0, 200));
  const fresh = await response.json();
  if (withTrends) trends = { values: new Map(), focus: focused, at: performance.now() };
  for (const device of fresh.devices) {
    for (const entity of device.entities) {
      if (withTrends) trends.values.set(`${device.key}/${entity.key}`, entity.trend);
      else entity.trend = trends.values.get(`${device.key}/${entity.key}`);
    }
  }
  return fresh;
}

function section(id, title, content) {
  return h("section", { key: id, id, "aria-labelledby": `${id}-title` }, h("h2", { id: `${id}-title` }, title), content);
}

function render() {
  const old = heardAt ? `What you see is from ${heardAt.toLocaleTimeString()}.` : "";
  const notice = fault ? `Lost the agent. ${fault} ${old}` : paused && `Paused. ${old}`;
  patch(element("notice"), [notice]);
  element("pause").textContent = paused ? "Resume" : "Pause";
  document.body.classList.toggle("lost", fault !== null);
  if (!status) return;
  document.title = `${fault ? "Lost: " : ""}${status.agent.name} · busloom`;
  patch(element("agent"), [status.agent.name]);
  patch(element("view"), [
    overview(status),
    status.holds.length > 0 && section("holds", "Holds", holds(status)),
    section("devices", "Devices", devices(status)),
    section("commands", "Commands", commands(status)),
    status.links.length > 0 && section("links", "Links", links(status)),
    status.plugins.length > 0 && section("plugins", "Plugins", plugins(status)),
  ]);
}

/** Opens a device, and its parent, and goes there. */
function reveal(name) {
  const device = status.devices.find(({ key }) => `device:${key}` === name);
  if (device?.parent) folds.set(`device:${device.parent}`, true);
  render();
  const summary = document.querySelector(`[data-fold="${CSS.escape(name)}"] > summary`);
  summary?.scrollIntoView();
  summary?.focus();
  ask();
}

element("view").addEventListener("click", (event) => {
  const target = event.target.closest("a")?.hash.slice(1);
  if (!target?.startsWith("device:")) return;
  event.preventDefault();
  reveal(target);
});

// The event does not bubble.
element("view").addEventListener(
  "toggle",
  ({ target }) => {
    if (folds.get(target.dataset.fold) === target.open) return;
    folds.set(target.dataset.fold, target.open);
    render();
    ask();
  },
  { capture: true },
);

element("pause").addEventListener("click", () => {
  paused = !paused;
  clearTimeout(timer);
  render();
  if (!paused) ask();
});

document.addEventListener("visibilitychange", () => {
  if (!document.hidden && !paused) ask();
});

ask();
