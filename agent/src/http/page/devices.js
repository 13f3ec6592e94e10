// Devices with their values. All of it follows from the entities' declarations.

import { badge, fold, h, prose } from "./dom.js";
import { ago, count, reading, sentence, span } from "./format.js";

const OPEN_AT_FIRST = 8;
const TONES = { online: "good", waiting: "wary", offline: "bad" };
/** The most telling first. */
const ORDER = ["state", "state_of_charge", "power", "voltage", "current", "energy", "temperature"];
const PLOT = { width: 100, height: 24, fewestSteps: 12 };

export function devices(status) {
  const roots = status.devices.filter((device) => device.parent === null);
  if (roots.length === 0) return h("p.card.empty", null, prose("None is configured. Try `busloom init`."));
  return roots.map((root, index) => {
    const children = status.devices.filter((device) => device.parent === root.key);
    children.sort((a, b) => a.key.localeCompare(b.key, "en", { numeric: true }));
    return card(status, root, children, index < OPEN_AT_FIRST);
  });
}

function card(status, device, children, open) {
  const name = device.parent === null ? device.name : childName(device);
  const absent = children.filter((child) => child.state !== "online").length;
  const summary = [
    h("h3", null, name),
    badge(TONES[device.state], device.state),
    device.entities.filter(isRaised).map((entity) => badge("bad", entity.name)),
    device.state === "online" && absent > 0 && badge("bad", `${absent} not online`),
    h("span.product", null, [device.manufacturer, device.model].filter(Boolean).join(" ")),
    h("span.headline", null, headline(device.entities)),
    device.reason && h("span.reason", null, prose(sentence(device.reason))),
  ];
  const attributes = { class: `device ${device.parent === null ? "card" : "child"}`, open };
  return fold(`device:${device.key}`, attributes, summary, () => [
    values(status, device),
    facts(status, device),
    children.length > 0 && [
      h("h4", null, `${children.length - absent} of ${count(children.length, "sub-device")} online`),
      h("div.children", null, children.map((child) => card(status, child, [], false))),
    ],
  ]);
}

function childName({ key, parent }) {
  return key.slice(parent.length + 1).replaceAll("_", " ").replace(/^./, (first) => first.toUpperCase());
}

function isRaised(entity) {
  return entity.problem && entity.value === true && entity.prominence === "primary";
}

function rank(entity) {
  if (entity.role === "setting") return ORDER.length + 2;
  const index = ORDER.indexOf(entity.key === "state" ? "state" : entity.quantity);
  return index >= 0 ? index : ORDER.length + Number(entity.kind !== "number");
}

function primaries(entities) {
  const shown = entities.filter((entity) => entity.prominence === "primary" && entity.kind !== "button");
  return shown.sort((a, b) => rank(a) - rank(b));
}

/** One value of each of the three most telling sorts. */
function headline(entities) {
  const known = primaries(entities).filter((entity) => entity.value !== null && entity.role !== "setting");
  const firsts = known.filter((entity, index) => index === 0 || rank(known[index - 1]) !== rank(entity));
  return firsts.slice(0, 3).map((entity) => h("span", { title: entity.name }, figure(entity)));
}

function figure(entity) {
  const [text, unit] = reading(entity);
  const tone = entity.value === null ? "unknown" : entity.problem && entity.value === true && "raised";
  return h("span.figure", { class: tone }, text, unit && h("span.unit", null, ` ${unit}`));
}

function values(status, device) {
  if (device.entities.length === 0) {
    return device.complete && h("p.note.pending", null, "Its entities appear once it has answered.");
  }
  const tile = (entity) =>
    h(
      "div.tile",
      { key: entity.key, "data-entity": entity.key, class: entity.kind },
      h("span.label", { title: entity.key }, entity.name),
      figure(entity),
      h("span.recent", null, plot(status, entity), h("span.age", null, ago(entity.age_s))),
    );
  const all = device.complete ? `All ${count(device.entities.length, "entity", "entities")}` : "All entities";
  // An absent device's values are all unknown, and its reason says more.
  const tiles = device.state === "online" ? primaries(device.entities) : [];
  return [
    tiles.length > 0 && h("div.tiles", null, tiles.map(tile)),
    fold(`entities:${device.key}`, { class: "entities" }, all, () =>
      h("ul.rows", null, device.entities.map((entity) => row(status, entity))),
    ),
  ];
}

function row(status, entity) {
  const notes = [
    entity.role === "setting" && (entity.read_only?.replace(/\.?$/, ".") ?? "Writable."),
    entity.withheld && "`hide` keeps it from Home Assistant.",
    !entity.withheld && entity.prominence === "hidden" && "Disabled by default in Home Assistant.",
  ];
  const isButton = entity.kind === "button";
  return h(
    "li",
    { key: entity.key },
    h("span.what", null, entity.name, h("code", null, entity.key)),
    h("span.plot-cell", null, plot(status, entity)),
    isButton ? h("span.figure.unknown", null, "button") : figure(entity),
    h("span.age", null, !isButton && ago(entity.age_s)),
    notes.some(Boolean) && h("span.note", null, prose(notes.filter(Boolean).join(" "))),
  );
}

function facts(status, device) {
  const pairs = [
    ["Key", device.key],
    ["Driver", device.parent === null && device.driver],
    ["Link", device.parent === null && status.links.find((link) => link.id === device.link)?.address],
    ["Serial", device.serial],
    ["Firmware", device.firmware],
    ["Last value", device.state !== "online" && device.age_s !== null && ago(device.age_s)],
  ];
  const fact = ([name, text]) => h("div", { key: name }, h("dt", null, name), h("dd", null, text));
  return h("dl.facts", null, pairs.filter(([, text]) => text).map(fact));
}

/** The recent samples, ending in the present value. The line breaks where there was none. */
function plot(status, { trend, value, precision, unit }) {
  const samples = [...(trend ?? []), value];
  const known = samples.filter((sample) => typeof sample === "number");
  if (!trend || known.length < 2) return null;
  const [low, high] = [Math.min(...known), Math.max(...known)];
  // Flicker in the last digit must not look like a swing.
  const range = Math.max(high - low, 8 * 10 ** -precision, Math.abs(high) * 0.002);
  const step = PLOT.width / Math.max(samples.length - 1, PLOT.fewestSteps);
  const points = samples.map((sample, index) => {
    if (sample === null) return "";
    const x = PLOT.width - (samples.length - 1 - index) * step;
    const y = PLOT.height / 2 - ((sample - (low + high) / 2) / range) * (PLOT.height - 3);
    return `${(samples[index - 1] ?? null) === null ? "M" : "L"}${x.toFixed(1)} ${y.toFixed(1)}`;
  });
  const past = span(trend.length * status.trend_step_s);
  const title = `${low.toFixed(precision)} to ${high.toFixed(precision)} ${unit} in the last ${past}`;
  const frame = { viewBox: `0 0 ${PLOT.width} ${PLOT.height}`, preserveAspectRatio: "none" };
  return h("span.plot", { title, role: "img" }, h("svg", frame, h("path", { d: points.join("") })));
}
