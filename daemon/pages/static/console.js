// Keeps the console up to date, and wires its buttons.
"use strict";

const REFRESH_MS = 1500;
const RUNGS = {
  fresh_plan: ["Verified plan", ""],
  deadline_plan: ["Plan at the deadline", ""],
  last_plan: ["Old plan", "warning"],
  local_rule: ["Local rule", "critical"],
  released: ["Devices released", "critical"],
  least_harm: ["Least harmful plan", "critical"],
};
const shown = { site: null, planTime: null, caller: null, lastContact: null };
const mayChange = () => shown.caller?.role === "operator";

function showHeader(status) {
  const grid = { true: ["Island", "warning"], false: ["On the grid", ""], null: ["Breaker unknown", "critical"] };
  const mode = status.mode[0].toUpperCase() + status.mode.slice(1), active = status.alarms.filter((alarm) => alarm.active);
  const badges = [
    [`${mode} mode`, status.overrides.some((override) => override.request.kind === "mode") ? "manual" : ""],
    status.devices.some((device) => device.kind === "grid") ? grid[status.islanded] : ["Off-grid", ""],
    RUNGS[status.rung] ?? ["Starting", ""],
    ...(active.length ? [[`${active.length} alarm${active.length > 1 ? "s" : ""}`, active[0].severity]] : []),
    ...(status.healthy ? [] : [["A loop has stopped", "critical"]]),
  ];
  byId("badges").replaceChildren(...badges.map(([text, style]) => html("span", { class: `badge ${style}` }, text)));
  document.title = byId("name").textContent = status.site;
  byId("clock").textContent = localTime(status.time, status.timezone);
  byId("sign-in").textContent = shown.caller.name ? `Sign out ${shown.caller.name}` : "Sign in";
  for (const button of document.querySelectorAll(".changes")) button.disabled = !mayChange();
}

function showTotals({ totals, devices }) {
  const has = (kind) => devices.some((device) => device.kind === kind);
  const tiles = [
    ["Load", number(totals.load_kw), "kW"],
    has("grid") && [totals.grid_kw < -0.05 ? "Export" : "Import", number(totals.grid_kw && Math.abs(totals.grid_kw)), "kW"],
    has("pv") && ["PV", number(totals.pv_kw), "kW"],
    has("renewable") && ["Wind and hydro", number(totals.renewables_kw), "kW"],
    has("generator") && ["Generators", number(totals.generators_kw), "kW"],
    has("battery") && [totals.batteries_kw < -0.05 ? "Charging" : "Battery", number(totals.batteries_kw && Math.abs(totals.batteries_kw)), "kW"],
    has("battery") && ["Charge", number(totals.soc && 100 * totals.soc, 0), "%"],
    ...devices.filter((device) => device.kind === "fuel_tank").map(({ name, measurements }) => [name, number(measurements.level && 100 * measurements.level, 0), "%"]),
    ["Frequency", number(totals.hz, 2), "Hz"],
    ["Cost", number(totals.cost_per_hour), "/h"],
  ];
  const tile = ([name, value, unit]) => html("section", {}, html("h2", {}, name), html("b", {}, value), ` ${unit}`);
  byId("totals").replaceChildren(...tiles.filter(Boolean).map(tile));
}

function showLists(status, audit) {
  const today = localTime(status.time, status.timezone).slice(0, 11);
  const when = (time) => html("time", {}, localTime(time, status.timezone).slice(0, 16).replace(today, ""));
  const button = (text, method, path) => mayChange() && html("button", { "data-path": path, click: () => act(method, path) }, text);
  const alarms = status.alarms.map((alarm) => ({
    cells: [
      when(alarm.since),
      alarm.text + (alarm.active ? "" : " (over)"),
      alarm.acknowledged_by ? `seen by ${alarm.acknowledged_by}` : button("Acknowledge", "POST", `alarms/${alarm.id}/acknowledge`),
    ],
    class: alarm.active ? alarm.severity : "quiet",
  }));
  showTable("alarms", null, alarms, "None.");
  const setAside = (id) => status.set_aside.includes(id);
  const overrides = status.overrides.map(({ id, text, who, expires, confirmed }) => ({
    cells: [[text, setAside(id) && " (set aside)", confirmed && " (confirmed)", html("br", {}), html("small", {}, `by ${who}, until `, when(expires))], button("Cancel", "DELETE", `overrides/${id}`)],
    class: setAside(id) ? "critical" : "manual",
  }));
  showTable("overrides", null, overrides, mayChange() ? "None." : "None. Sign in with an operator's token to make one.");
  const events = audit.map(({ time, who, action, detail }) => [when(time), [html("b", {}, who), ` ${action}${detail && `: ${detail}`}`]]);
  showTable("audit", null, events, "Empty.");
}

function showSequences(site, { sequences, orders }) {
  const ordered = [
    orders.disconnect && "disconnect",
    !orders.may_reconnect && "do not reconnect",
    !orders.may_act && "do not act",
    orders.max_import_kw !== null && `import at most ${number(orders.max_import_kw)} kW`,
    orders.max_export_kw !== null && `export at most ${number(orders.max_export_kw)} kW`,
    orders.min_power_factor !== null && `a power factor of at least ${number(orders.min_power_factor, 2)}`,
  ].filter(Boolean);
  const rows = sequences.map(({ name, place, step, since, held }) => ({
    cells: [html("time", {}, localClock(since, site.timezone)), [html("b", {}, SEQUENCES[name]), place && ` at ${place}`, `: ${step}`, held && " (held)"]],
    class: held ? "manual" : "",
  }));
  if (ordered.length) rows.push({ cells: ["", [html("b", {}, "The utility orders"), `: ${ordered.join(", ")}`]], class: "manual" });
  byId("sequence-card").hidden = !site.may_operate && !rows.length;
  showTable("sequences", null, rows, "None is under way.");
}

async function showPlan(status) {
  const [site, plan] = await Promise.all([call("GET", "site"), status.plan_time && call("GET", "plan")]);
  Object.assign(shown, { site, planTime: status.plan_time });
  if (!plan) return;
  drawPlan(site, plan);
  const made = localClock(status.plan_time, site.timezone);
  byId("plan-facts").textContent = `made at ${made}, expected cost ${number(plan.expected_cost, 2)}; bands span the PV states`;
}

async function refresh() {
  let problem = "";
  try {
    shown.caller ??= await call("GET", "caller");
    const [status, audit] = await Promise.all([call("GET", "status"), call("GET", "audit?limit=50")]);
    if (!shown.site || status.plan_time !== shown.planTime) await showPlan(status);
    showHeader(status);
    showTotals(status);
    showLists(status, audit);
    showSequences(shown.site, status);
    drawDiagram(shown.site, status, (name) => mayChange() && openOverrideForm(shown.site, name));
    shown.lastContact = localTime(status.time, status.timezone);
  } catch (error) {
    shown.caller = null;
    const since = shown.lastContact ? ` What is shown is from ${shown.lastContact}.` : "";
    problem = (error.status === 401 ? `Sign in: ${error.message}.` : "No contact with the daemon.") + since;
  }
  byId("banner").textContent = problem;
  byId("banner").hidden = !problem;
  document.body.classList.toggle("stale", Boolean(problem));
}

async function act(method, path) {
  try {
    const answer = await call(method, path);
    byId("outcome").replaceChildren(answer.detail ? `Done: ${answer.detail}.` : "");
  } catch (error) {
    byId("outcome").replaceChildren(html("span", { class: "error" }, `Refused: ${error.message}`));
  }
  await refresh();
}

// Closes the form's dialog if `work` succeeds, and otherwise says why not.
function onSubmit(name, work) {
  byId(`${name}-form`).addEventListener("submit", async (event) => {
    event.preventDefault();
    try {
      await work();
      byId(`${name}-dialog`).close();
      await refresh();
    } catch (error) {
      byId(`${name}-error`).textContent = `Refused: ${error.message}`;
    }
  });
}

onSubmit("override", () => applyOverride(overrideRequest(shown.site)));
onSubmit("token", async () => {
  sessionStorage.setItem("token", byId("token").value.trim());
  byId("token").value = "";
  shown.caller = await call("GET", "caller").catch((error) => {
    sessionStorage.removeItem("token");
    throw error;
  });
});
byId("sign-in").addEventListener("click", () => {
  if (!shown.caller?.name) return byId("token-dialog").showModal();
  sessionStorage.removeItem("token");
  shown.caller = null;
  return refresh();
});
byId("override-form").addEventListener("change", () => fitOverrideForm(shown.site));
byId("new-override").addEventListener("click", () => openOverrideForm(shown.site));
byId("plan-now").addEventListener("click", () => act("POST", "plan"));
byId("reload").addEventListener("click", () => act("POST", "reload"));
for (const button of document.querySelectorAll(".closes")) button.addEventListener("click", () => button.closest("dialog").close());

// The demo's link brings its token after the #, which a browser never sends.
if (location.hash.startsWith("#token=")) {
  sessionStorage.setItem("token", location.hash.slice("#token=".length));
  history.replaceState(null, "", location.pathname);
}
(async function keepRefreshing() {
  await refresh();
  setTimeout(keepRefreshing, REFRESH_MS);
})();
