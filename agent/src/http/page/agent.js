// The agent's own health: its broker, holds, commands, links and plugins.

import { badge, fold, h, prose } from "./dom.js";
import { ago, count, plain, printable, sentence, size, spacedHex, span } from "./format.js";

const RESULTS_AT_FIRST = 6;
const RESULT_TONES = { confirmed: "good", sent: "good", refused: "wary", failed: "bad", unknown: "bad" };
const SANDBOX = {
  seccomp: "seccomp",
  landlock: "Landlock",
  memory_limit: "memory limit",
  no_new_privileges: "no new privileges",
};

export function overview({ agent, broker, spool, devices }) {
  const gauge = (name, tone, text, detail) =>
    h("div.card", { key: name }, h("dt", null, name), h("dd.state", { class: tone }, text), h("dd", null, detail));
  const number = (state) => devices.filter((device) => device.state === state).length;
  const absent = ["offline", "waiting"].filter(number).map((state) => `${number(state)} ${state}`);
  const spooled = [
    spool.documents > 0 ? `${size(spool.bytes)} on disk` : "nothing is waiting",
    spool.dropped > 0 && `${spool.dropped} dropped`,
  ];
  const away = broker.home_assistant_away_s;
  return [
    h(
      "dl.overview",
      null,
      broker.connected
        ? gauge("Broker", "good", "Connected", broker.url)
        : gauge("Broker", "bad", `Away ${span(broker.away_s)}`, broker.url),
      gauge(
        "Devices",
        number("offline") ? "bad" : number("waiting") ? "wary" : "good",
        `${number("online")} of ${devices.length} online`,
        absent.join(", ") || "all answer",
      ),
      gauge(
        "Spool",
        spool.documents + spool.dropped > 0 ? "wary" : "good",
        spool.documents > 0 ? count(spool.documents, "state") : "Empty",
        spooled.filter(Boolean).join(", "),
      ),
      gauge("Agent", "good", `Up ${span(agent.uptime_s)}`, `version ${agent.version}`),
    ),
    broker.reason && h("p.reason", { key: "broker" }, prose(sentence(broker.reason))),
    away !== null && h("p.reason.wary", { key: "away" }, `Home Assistant has been offline for ${span(away)}.`),
    absentees(devices),
  ];
}

/** Leads to the devices that are offline. Children that went with their parent need no mention. */
function absentees(devices) {
  const offline = devices.filter((device) => device.state === "offline");
  const keys = new Set(offline.map((device) => device.key));
  const links = offline
    .filter((device) => !keys.has(device.parent))
    .map(({ key, name }, index) => [index > 0 && ", ", h("a", { key, href: `#device:${key}` }, name)]);
  return links.length > 0 && h("p.reason", { key: "offline" }, "Offline: ", links);
}

function assignment({ device, entity, value, unit }) {
  const shown = [plain(value), unit].filter(Boolean).join(" ");
  return h("span.what", null, h("code", null, `${device}/${entity}`), " = ", h("b", null, shown));
}

export function holds(status) {
  const row = (hold) =>
    h(
      "li",
      { key: `${hold.device}/${hold.entity}` },
      badge("held", "held"),
      assignment(hold),
      h("span.left", null, hold.left_s === null ? "until released" : `${span(hold.left_s)} left`),
    );
  return h("ul.card.events", null, status.holds.map(row));
}

export function commands({ results, result_counts: counts }) {
  if (results.length === 0) return h("p.card.empty", null, "No command has come yet.");
  const row = (result) =>
    h(
      "li",
      null,
      badge(RESULT_TONES[result.status], result.status),
      assignment(result),
      h("span.age", null, ago(result.age_s)),
      result.reason && h("span.note", null, prose(result.reason)),
    );
  const [recent, earlier] = [results.slice(0, RESULTS_AT_FIRST), results.slice(RESULTS_AT_FIRST)];
  const totals = Object.entries(counts).filter(([, number]) => number > 0);
  const summary = `Earlier (in all ${totals.map(([word, number]) => `${number} ${word}`).join(", ")})`;
  return h(
    "div.card",
    null,
    h("ul.events", null, recent.map(row)),
    earlier.length > 0 && fold("results", { class: "entities" }, summary, () => h("ul.events", null, earlier.map(row))),
  );
}

function tally(number, thing, things) {
  return h("span", { class: number > 0 && "raised" }, count(number, thing, things));
}

export function links(status) {
  return status.links.map((link) => {
    const summary = [
      h("h3", null, h("code", null, link.address)),
      link.open ? badge("good", "open") : badge("bad", "closed"),
      h("span.product", null, [link.line, link.devices.join(", ")].filter(Boolean).join(" · ")),
      h(
        "span.counts",
        null,
        h("span", null, `${size(link.received_bytes)} in`),
        h("span", null, `${size(link.sent_bytes)} out`),
        tally(link.bad_frames, "bad frame"),
        tally(link.losses, "loss", "losses"),
        tally(link.disconnects, "disconnect"),
      ),
      link.reason && h("span.reason", null, prose(sentence(link.reason))),
    ];
    return fold(`link:${link.id}`, { class: "card link" }, summary, () => traffic(link));
  });
}

function traffic({ traffic, address }) {
  if (!traffic?.length) return h("p.empty", null, traffic ? "Nothing has passed yet." : "Loading…");
  const row = ({ age_s, direction, can_id, hex }) =>
    h(
      "li",
      { class: direction },
      h("span.when", null, `−${age_s < 60 ? `${age_s.toFixed(2)} s` : span(age_s)}`),
      h("span.way", null, direction === "sent" ? "out" : "in"),
      h("span.hex", null, can_id && h("b", null, `${can_id} `), spacedHex(hex)),
      !can_id && h("span.letters", null, printable(hex)),
    );
  const attributes = { tabindex: 0, "aria-label": `Traffic on ${address}, newest first` };
  return h("ol.traffic", attributes, [...traffic].reverse().map(row));
}

export function plugins(status) {
  const row = ({ name, version, file, pid, sandbox, restarts, driver_failures, last_failure }) => {
    const enforced = Object.keys(SANDBOX).filter((measure) => sandbox?.[measure]);
    const confinement = enforced.map((measure) => SANDBOX[measure]).join(", ") || "none";
    return h(
      "li",
      { key: name },
      h("h3", null, name, h("span.unit", null, ` ${version}`)),
      pid === null ? badge("bad", "not running") : badge("good", "running"),
      h("span.counts", null, tally(restarts, "restart"), tally(driver_failures, "driver failure")),
      h("span.note", null, sandbox && `Sandbox: ${confinement} · `, file ?? "linked into the program"),
      last_failure && h("span.note.raised", null, `Last failure: ${last_failure}`),
    );
  };
  return h("ul.card.plugins", null, status.plugins.map(row));
}
