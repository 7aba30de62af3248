// The one-line diagram: a tree from a source of each part of the network, left to right, with each bus's devices hanging below it.
"use strict";

const DEVICE_ROW = 36, BUS_ROOM = 66, BARE_COLUMN = 136, DEVICE_COLUMN = 178;
const SYMBOLS = { grid: "≋", generator: "G", pv: "PV", renewable: "R", battery: "B", load: "L", flexible_load: "F", meter: "M" };

// The buses that can be reached from `root`, the nearest first.
function growTree(root, nodes, tree) {
  const order = [root];
  root.depth = 0;
  for (const node of order) {
    for (const [number, index] of node.links) {
      const other = nodes.get(number);
      if (other.depth !== undefined) continue;
      other.depth = node.depth + 1;
      node.children.push(other);
      order.push(other);
      tree.add(index);
    }
  }
  return order;
}

// Gives each bus its place, and marks the branches that the tree is made of.
function layOut(site, devices) {
  const nodes = new Map(site.buses.map((bus) => [bus.number, { bus, children: [], devices: [], links: [] }]));
  for (const device of devices) nodes.get(device.bus)?.devices.push(device);
  site.branches.forEach((branch, index) => {
    if (branch.tie) return;
    nodes.get(branch.from_bus).links.push([branch.to_bus, index]);
    nodes.get(branch.to_bus).links.push([branch.from_bus, index]);
  });
  const roots = [], order = [], tree = new Set(), widths = [];
  for (const source of site.devices.filter((device) => ["grid", "generator", "battery"].includes(device.kind))) {
    const root = nodes.get(source.bus);
    if (root.depth !== undefined) continue;
    roots.push(root);
    order.push(...growTree(root, nodes, tree));
  }
  for (const node of order) {
    widths[node.depth] = Math.max(widths[node.depth] ?? 0, node.devices.length ? DEVICE_COLUMN : BARE_COLUMN);
  }
  const sum = (values) => values.reduce((a, b) => a + b, 0);
  // The first branch goes straight on. The others leave the bar below its devices.
  for (const node of [...order].reverse()) {
    const own = BUS_ROOM + DEVICE_ROW * node.devices.length, [first, ...others] = node.children;
    node.upper = Math.max(own, first?.height ?? 0);
    node.height = node.upper + sum(others.map((child) => child.height));
  }
  roots.reduce((y, root) => (root.y = y) + root.height, 40);
  for (const node of order) {
    node.x = 34 + sum(widths.slice(0, node.depth));
    node.children.reduce((y, child, index) => (child.y = y) + (index ? child.height : node.upper), node.y);
    node.bottom = node.children.at(-1)?.y ?? node.y;
  }
  return { nodes, tree, width: sum(widths) + 30, height: sum(roots.map((root) => root.height)) + 10 };
}

// A branch that closes a ring runs straight from bar to bar, or bows out if they stand in one column.
function route(a, b, inTree) {
  if (inTree) return { path: `M${a.x},${b.y} H${b.x}`, x: b.x - 52, y: b.y, arrows: "▸◂" };
  const down = Math.sign(b.y - a.y) || 1, [y0, y1] = [a.y + 11 * down, b.y - 11 * Math.sign(b.y - a.y || -1)];
  const bow = a.x === b.x ? -70 : 0, [x, y] = [(a.x + b.x) / 2, (y0 + y1) / 2];
  const arrows = a.y === b.y ? "▸◂" : down > 0 ? "▾▴" : "▴▾";
  return { path: `M${a.x},${y0} Q${x + bow},${y} ${b.x},${y1}`, x: x + bow / 2, y, arrows };
}

// A filled square is closed, and a hollow one open.
function drawBreaker(breaker, x, y, isTie) {
  const { closed, lockout } = breaker.measurements;
  const word = lockout ? "locked out" : closed === undefined ? "no reading" : closed ? "closed" : "open";
  const isUsual = word === (isTie ? "open" : "closed");
  return svg(
    "g",
    { class: `breaker ${closed ? "closed" : ""} ${lockout ? "critical" : isUsual ? "" : "warning"}` },
    svg("title", {}, `${breaker.name}: ${word}`),
    svg("rect", { x: x - 5, y: y - 5, width: 10, height: 10 }),
    (isTie || !isUsual) && svg("text", { x, y: y + 27 }, `${breaker.name} ${word}`),
  );
}

function drawBranch(branch, state, from, to, inTree, tapText, breaker) {
  const forward = from.x < to.x || (from.x === to.x && from.y < to.y);
  const { path, x, y, arrows } = forward ? route(from, to, inTree) : route(to, from, inTree);
  const trouble = state?.loading > 1.01 ? "critical" : state?.loading > 0.9 ? "warning" : "";
  const isOpen = breaker && !(breaker.measurements.closed ?? true);
  const text = state && !isOpen ? `${arrows[state.kw >= 0 === forward ? 0 : 1]} ${number(Math.abs(state.kw), 0)} kW` : "";
  const share = !state || state.loading === null ? "" : `${number(100 * state.loading, 0)}%`;
  return svg(
    "g",
    { class: `branch ${trouble} ${isOpen ? "open" : ""}`, "text-anchor": "middle" },
    svg("title", {}, `Branch ${branch.from_bus}-${branch.to_bus}`),
    svg("path", { d: path }),
    branch.transformer && [-5, 5].map((dx) => svg("circle", { cx: x - 52 * inTree + dx, cy: y, r: 9 })),
    breaker && drawBreaker(breaker, x + 36 * inTree, y, branch.tie),
    tapText && svg("text", { x: x - 52, y: y - 15, class: tapText.class }, tapText.text),
    svg("text", { x, y: y - 6 }, text),
    svg("text", { x, y: y + 14 }, share),
  );
}

function describe(device, points) {
  const kw = points.kw ?? points.load_kw;
  if (kw === undefined) return "no reading";
  if (points.running === 0 || points.running === false) return "off";
  if (points.closed === 0 || points.closed === false) return device.kind === "grid" ? "breaker open" : "shed";
  return `${number(kw)} kW` + (points.soc === undefined ? "" : `, ${number(100 * points.soc, 0)}%`);
}

function troubleOf(state, text, overridden) {
  if (state.condition && state.condition !== "out_of_service") return "critical";
  return ["shed", "breaker open", "no reading"].includes(text) ? "warning" : overridden ? "manual" : "";
}

function drawDevice(device, state, x, y, overridden, onChoose) {
  const plain = describe(device, state.measurements), text = state.condition?.replaceAll("_", " ") ?? plain;
  const name = device.name.length > 13 ? `${device.name.slice(0, 12)}…` : device.name;
  const style = state.condition === "out_of_service" ? "manual" : troubleOf(state, plain, overridden);
  return svg(
    "g",
    { class: `device ${style} ${plain === "off" ? "off" : ""}`, click: () => onChoose?.(device.name) },
    svg("title", {}, device.name),
    svg("path", { d: `M${x},${y - DEVICE_ROW} V${y} h8` }),
    svg("circle", { cx: x + 21, cy: y, r: 13 }),
    svg("text", { x: x + 21, y: y + 4, class: "symbol" }, SYMBOLS[device.kind] ?? device.kind[0].toUpperCase()),
    svg("text", { x: x + 39, y: y - 3 }, name),
    svg("text", { x: x + 39, y: y + 12, class: "value" }, text),
  );
}

// `scene` has the `devices` and `flows` of a status.
function drawDiagram(site, scene, onChoose) {
  const states = new Map(scene.devices.map((device) => [device.name, device]));
  const overridden = new Set((scene.overrides ?? []).map((override) => override.request.device));
  const voltages = new Map(scene.flows.buses.map((bus) => [bus.number, bus]));
  const { nodes, tree, width, height } = layOut(site, site.devices.filter((device) => states.has(device.name)));
  const branches = site.branches.map((branch, index) => {
    const tap = states.get(branch.tap_changer);
    const tapText = tap && {
      text: tap.condition?.replaceAll("_", " ") ?? `tap ${number(tap.measurements.position, 0)}`,
      class: `value ${troubleOf(tap, "", overridden.has(tap.name))}`,
    };
    const ends = [nodes.get(branch.from_bus), nodes.get(branch.to_bus)];
    return drawBranch(branch, scene.flows.branches[index], ...ends, tree.has(index), tapText, states.get(branch.breaker));
  });
  const buses = [...nodes.values()].flatMap(({ bus, x, y, bottom, devices }) => {
    const state = voltages.get(bus.number), outside = state && Math.max(bus.min_pu - state.vm_pu, state.vm_pu - bus.max_pu);
    return [
      ...devices.map((device, row) =>
        drawDevice(device, states.get(device.name), x, y + 4 + DEVICE_ROW * (row + 1), overridden.has(device.name), onChoose),
      ),
      svg(
        "g",
        { class: `bus ${state?.vm_pu === 0 ? "dead" : outside > 0.002 ? "critical" : ""}` },
        svg("title", {}, `Bus ${bus.number}: ${bus.min_pu} to ${bus.max_pu} pu${state?.measured ? ", measured" : ""}`),
        svg("path", { d: `M${x},${y - 15} V${bottom + 15}` }),
        svg("text", { x, y: y - 22, "text-anchor": "middle" }, `${bus.number}: `, svg("tspan", { class: "value" }, state?.vm_pu === 0 ? "dead" : number(state?.vm_pu, 3))),
      ),
    ];
  });
  const style = `min-width: ${0.72 * width}px; max-width: ${1.2 * width}px`;
  byId("diagram").replaceChildren(svg("svg", { viewBox: `0 0 ${width} ${height}`, style, role: "img" }, branches, buses));
}
