// A module's ports, each with its slaves, commands and last faults.

import { ApiError, get, pathOf, catchApiError } from "./api.js";
import { h } from "./dom.js";
import { clock, duration, facts, notice, number, sentence, spaced, state, table } from "./parts.js";
import { href } from "./navigation.js";

/** @import {Child} from "./dom.js" */
/** @import {BlockedWrite, Command, Render, CommandEntry, Driver, Fault, Module, Port, TextPort} from "./types.js" */

/** @type {Record<number, string>} */
const FUNCTIONS = {
  1: "read coils",
  2: "read inputs",
  3: "read holding",
  4: "read input registers",
  5: "write coil",
  6: "write register",
  15: "write coils",
  16: "write registers",
};

/** @param {Module} module @param {AbortSignal} signal @returns {Promise<Render>} */
export async function loadPorts(module, signal) {
  /** @param {Port} port @returns {Promise<{faults: Fault[]}>} */
  const lastFaults = async (port) => get(`${pathOf(module.name, port.name)}/faults`, signal);
  const recent = await Promise.all(module.ports.map((port) => lastFaults(port).catch(catchApiError)));
  return () => module.ports.map((port, index) => section(module, port, recent[index]));
}

/** @param {Module} module @param {Port} port @param {{faults: Fault[]} | ApiError} recent */
function section(module, port, recent) {
  const open = port.up ? state("good", "open") : state(port.problem ? "bad" : "off", "closed");
  const exception = port.last_exception;
  /** @type {[string, Child][]} */
  const counters = Object.entries(port.counters)
    .filter(([name]) => port.role !== "slave" || !name.startsWith("command_"))
    .map(([name, count]) => [sentence(spaced(name)), count]);
  const slaves = port.slaves.map(({ unit, state: word, answering }) => {
    if (answering === false && word === "polled") {
      return h("li", { key: unit }, state("bad", `Unit ${unit} does not answer`));
    }
    const tone = word === "suspended" ? "bad" : word === "polled" && answering ? "good" : "off";
    return h("li", { key: unit }, state(tone, `Unit ${unit} ${word}`));
  });
  return h(
    "section.port",
    { key: port.name },
    h(
      "header",
      {},
      h("h2", {}, `Port ${port.name}`),
      h("span.muted.grow", {}, [...new Set([port.role, port.protocol, port.transport])].join(" · ")),
      port.enabled ? open : state("off", "disabled"),
      h("a", { href: href({ module: module.name, view: "analyzer", port: port.name }) }, "Watch"),
    ),
    port.problem && notice(port.problem),
    port.driver?.differences.map((difference) => notice(sentence(difference))),
    facts([
      ["Line", port.line?.summary],
      ...(port.driver && !port.driver.pseudo_terminal ? driver(port.driver) : []),
      ...(port.text ? text(port.text) : []),
      ...counters,
      ["Clients", port.transport.startsWith("listen") && port.connections],
      ["Queued", port.role === "master" && port.queued],
      ["Last exception", exception && `${exception.meaning} (${exception.code})`],
    ]),
    slaves.length > 0 && h("ul.slaves", { "aria-label": "Slaves" }, slaves),
    !!port.commands?.length && commands(port.commands),
    port.blocked_writes.length > 0 && blockedWrites(port.blocked_writes),
    faults(port, recent),
  );
}

/** @param {Driver} status @returns {[string, Child][]} */
function driver({ name, actual_baud, transmitter, errors }) {
  const counts = Object.entries(errors ?? {}).map(([cause, count]) => `${spaced(cause)} ${count}`);
  return [
    ["Driver", `${name}, at ${actual_baud} baud`],
    ["Transmitter", transmitter],
    ["Line errors", errors ? counts.join(", ") : "not counted by this driver"],
  ];
}

/** @param {TextPort} status @returns {[string, Child][]} */
function text(status) {
  return [
    ["Running message", status.running_message ?? "none"],
    ["Characters waiting", status.waiting],
    ["Input buffer", status.overran && state("bad", "overrun")],
    ["Output", status.paused && state("warn", "paused by XOFF")],
    ["Schedule", status.schedule_failing > 0 && state("bad", `${status.schedule_failing} failing`)],
    ["Scheduled writes", status.schedule_held > 0 && state("warn", `${status.schedule_held} held`)],
  ];
}

/** @param {Command} command */
function outcome(command) {
  const { error, held, hold_reason, blocked, never_sent, healthy, age_seconds, slow_interval_seconds } = command;
  if (held) {
    const word = error.code ? state("bad", `held (${error.code})`) : state("warn", "held");
    return [word, h("span.reason", {}, sentence(hold_reason ?? ""))];
  }
  if (blocked) return state("off", "not sent: read-only");
  // A spare row of zeros has an error word, but it is no fault.
  if (error.code) return state(!command.entry && healthy ? "off" : "bad", `${error.meaning} (${error.code})`);
  if (never_sent) return state("off", "never sent");
  if (age_seconds === null) return state("off", "not yet run");
  if (!healthy) return state("warn", "no recent good reply");
  return slow_interval_seconds ? state("warn", `slow: every ${duration(slow_interval_seconds)}`) : state("good", "ok");
}

/** @param {BlockedWrite[]} all */
function blockedWrites(all) {
  const rows = all.map((blocked) =>
    h(
      "tr",
      {},
      h("td.wraps", {}, blocked.write),
      number(blocked.unit ?? undefined),
      h("td", {}, blocked.source),
      number(blocked.count),
      number(`${duration(blocked.age_seconds)} ago`),
    ),
  );
  const headings = ["Would have written", "#Unit", "Asked by", "#Times", "#Last"];
  return h("div.history", {}, h("h3", {}, "Not sent, because the rack is read-only"), table("blocked", headings, rows));
}

/** @param {CommandEntry} entry */
function schedule({ when, every_seconds }) {
  if (when !== "always") return when;
  return every_seconds ? `every ${every_seconds} s` : "always";
}

/** @param {Command[]} all */
function commands(all) {
  const rows = all.map((command) => {
    const { entry, age_seconds: age } = command;
    return h(
      "tr",
      {},
      number(command.index),
      h("td.outcome", {}, outcome(command)),
      number(age === null ? "never" : `${duration(age)} ago`),
      number(entry?.unit),
      h("td", {}, entry ? `${entry.function} ${FUNCTIONS[entry.function] ?? ""}` : "invalid entry"),
      [entry?.address, entry?.count, entry?.db].map(number),
      h("td", {}, entry && schedule(entry)),
      number(`${command.failures} of ${command.runs}`),
    );
  });
  const headings = ["#Command", "Result", "#Last success", "#Unit", "Function", "#Address", "#Count"];
  return table("commands", [...headings, "#Database", "When", "#Failed"], rows);
}

/** @param {Port} port @param {{faults: Fault[]} | ApiError} recent */
function faults(port, recent) {
  const totals = port.faults.map(({ cause, count, advice }) =>
    h("p", { key: cause }, h("b", {}, `${sentence(spaced(cause))} × ${count}`), h("span.muted", {}, ` · ${advice}`)),
  );
  const last = recent instanceof ApiError ? [] : recent.faults;
  if (!totals.length && !last.length) return false;
  const rows = last.toReversed().map((fault) =>
    h(
      "tr",
      { key: `${fault.cause} ${fault.detail}`, title: fault.advice },
      h("td.code", {}, clock(fault.time, true)),
      h("td.wraps", {}, h("b", {}, `${spaced(fault.cause)} × ${fault.count}`), fault.detail && ` · ${fault.detail}`),
      [fault.sent, fault.received].map((hex) => h("td.code.wraps", {}, hex || "nothing")),
    ),
  );
  return h(
    "div.history",
    {},
    h("h3", {}, "Faults since the rack started"),
    totals,
    recent instanceof ApiError && notice(recent.message),
    rows.length > 0 && table("faults", ["Last seen", "Fault", "Sent", "Received"], rows),
  );
}
