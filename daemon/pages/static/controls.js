// The console's calls to the API, its sign-in and its override form.
"use strict";

const EFFECTS = {
  hold: "The devices keep the present command. The hold ends by itself if the grid breaker moves.",
  advisory: "The devices are given back to their own settings, and then nothing is written.",
  control: "Each plan is written to the devices.",
  pin: "Plans are made around it. In an island, droop sets the power.",
  out_of_service: "It is brought to rest, and plans do without it. This is no lock-out: it may start when this expires.",
  exchange_limit: "Plans keep to it, unless that would cost the critical load.",
  island: "The site gets ready, and brings the exchange to zero. You open the breaker, unless the daemon may.",
};
const SEQUENCE_EFFECTS = {
  start: "It begins now if it can, and the breaker may move. An island that you start lasts until this expires.",
  hold: "It stays at its step, and the breaker gets no order.",
  abort: "It goes back, and does not run again until this expires.",
};
const SEQUENCES = {
  islanding: "Planned islanding",
  forming: "Forming the island",
  black_start: "Black start",
  load_shedding: "Load shedding",
  joining: "Closing a breaker in the network",
  separation: "Opening a tie",
  reclose: "Reclosing after a fault",
  reconnection: "Reconnection",
};
const FIELDS = {
  mode: ["mode"],
  pin: ["device", "point", "value"],
  out_of_service: ["device"],
  exchange_limit: ["point", "value"],
  island: ["start"],
  sequence: ["sequence", "action"],
};
const POINTS = {
  ref_kw: "Power, kW",
  run: "Run (1) or stop (0)",
  limit_kw: "Limit, kW",
  close: "Serve (1) or shed (0)",
  target_position: "Tap position",
  target_stages: "Stages on",
  max_import_kw: "Most import, kW",
  max_export_kw: "Most export, kW",
};

async function call(method, path, body) {
  const token = sessionStorage.getItem("token");
  const reply = await fetch(`api/v1/${path}`, {
    method,
    headers: { ...(token && { Authorization: `Bearer ${token}` }), ...(body && { "Content-Type": "application/json" }) },
    body: body && JSON.stringify(body),
    signal: AbortSignal.timeout(method === "GET" ? 5000 : 60000),
  });
  const answer = await reply.json();
  if (!reply.ok) throw Object.assign(new Error(answer.detail), { status: reply.status, loss: answer.loss });
  return answer;
}

// From a time on the site's wall clock. The second pass settles the offset near a change of the clocks.
function siteTimeToIso(text, zone) {
  const wall = Date.parse(`${text}Z`), shown = (time) => Date.parse(`${localTime(time, zone).replace(" ", "T")}Z`);
  return new Date([1, 2].reduce((time) => time + wall - shown(time), wall)).toISOString();
}

function offer(select, values, labelOf = (value) => value) {
  const chosen = select.value;
  select.replaceChildren(...values.map((value) => html("option", { value }, labelOf(value))));
  if (values.includes(chosen)) select.value = chosen;
}

function fitOverrideForm(site) {
  const fields = byId("override-form").elements, kind = fields.kind.value;
  const offGrid = !site.devices.some((device) => device.kind === "grid");
  const lacking = { exchange_limit: offGrid, island: offGrid, sequence: !site.may_operate };
  for (const option of fields.kind.options) option.hidden = Boolean(lacking[option.value]);
  offer(fields.sequence, Object.keys(SEQUENCES), (name) => SEQUENCES[name]);
  for (const name of new Set(Object.values(FIELDS).flat())) {
    fields[name].parentElement.hidden = fields[name].disabled = !FIELDS[kind].includes(name);
  }
  const fitting = site.devices.filter((device) => (kind === "pin" ? Object.keys(device.pins).length : device.kind !== "grid"));
  offer(fields.device, fitting.map((device) => device.name));
  const pins = site.devices.find((device) => device.name === fields.device.value)?.pins ?? {};
  offer(fields.point, kind === "pin" ? Object.keys(pins) : ["max_import_kw", "max_export_kw"], (point) => POINTS[point]);
  const range = pins[fields.point.value];
  byId("value-label").textContent = range ? `Value, ${range[0]} to ${range[1]}` : "Value";
  const effects = { ...EFFECTS, mode: EFFECTS[fields.mode.value], sequence: SEQUENCE_EFFECTS[fields.action.value] };
  byId("effect").textContent = effects[kind];
}

function openOverrideForm(site, deviceName) {
  const fields = byId("override-form").elements, device = site.devices.find(({ name }) => name === deviceName);
  if (device && device.kind !== "grid") {
    fields.kind.value = Object.keys(device.pins).length ? "pin" : "out_of_service";
    offer(fields.device, [device.name]);
  } else if (device) {
    fields.kind.value = "exchange_limit";
  }
  fitOverrideForm(site);
  byId("override-error").textContent = "";
  byId("override-dialog").showModal();
}

// The confirmation quotes the message, so it does not count if the plant has changed meanwhile.
async function applyOverride(request) {
  const loss = await call("POST", "overrides", request).then(
    (made) => (made.confirmed ? null : made.loss),
    (error) => error.loss ?? Promise.reject(error),
  );
  if (!loss) return;
  const otherwise = loss.blackout ? "The override is made, but the unit runs on" : "Nothing is changed";
  if (confirm(`${loss.text}.\n\n${otherwise} unless you confirm this.`)) await applyOverride({ ...request, confirm: loss.text });
}

function overrideRequest(site) {
  const request = Object.fromEntries(new FormData(byId("override-form")));
  for (const name of ["value", "minutes"]) if (name in request) request[name] = Number(request[name]);
  return request.start ? { ...request, start: siteTimeToIso(request.start, site.timezone) } : request;
}
