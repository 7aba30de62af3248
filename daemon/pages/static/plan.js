// Draws a plan's summary, in the console and in a report.
"use strict";

// Plotly reads tags in its labels.
const plotlyText = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

function spreadTraces(x, spreads, factor = 1) {
  const held = (values) => [...values, values.at(-1)].map((value) => factor * value);
  return spreads.flatMap((spread, index) => {
    const color = SERIES_COLOURS[index % SERIES_COLOURS.length], name = plotlyText(spread.name);
    const common = { x, mode: "lines", legendgroup: name, name };
    const edge = { ...common, line: { width: 0, shape: "hv" }, showlegend: false, hoverinfo: "skip" };
    return [
      { ...edge, y: held(spread.low) },
      { ...edge, y: held(spread.high), fill: "tonexty", fillcolor: `${color}26` },
      { ...common, y: held(spread.expected), line: { color, width: 2, shape: "hv", dash: spread.kind === "forecast" ? "dot" : "solid" } },
    ];
  });
}

function drawPlan(site, plan) {
  const end = Date.parse(plan.times.at(-1)) + 60000 * plan.minutes.at(-1);
  const x = [...plan.times, end].map((time) => localTime(time, site.timezone));
  const outages = site.devices.some((device) => device.kind === "grid") ? plan.islanded : [];
  const islands = outages.flatMap((islanded, t) =>
    islanded ? [{ type: "rect", x0: x[t], x1: x[t + 1], y0: 0, y1: 1, yref: "paper", fillcolor: "#e8a33d26", line: { width: 0 } }] : [],
  );
  const first = outages.indexOf(true);
  const annotations = first < 0 ? [] : [{ x: x[first], y: 1, yref: "paper", xanchor: "left", yanchor: "top", text: "island", showarrow: false }];
  const layout = (text, more) => ({
    shapes: islands,
    hovermode: "x unified",
    xaxis: { tickformat: "%H:%M", range: [x[0], x.at(-1)], fixedrange: true },
    yaxis: { title: { text }, hoverformat: ".4~g", fixedrange: true, ...more },
  });
  const load = { name: "load", kind: "forecast", expected: plan.load_kw, low: plan.load_kw, high: plan.load_kw };
  const powers = [...plan.powers_kw.filter((spread) => spread.kind !== "load"), load];
  byId("charges").hidden = !plan.charges.length;
  byId("taps").hidden = !plan.taps.length;
  drawChart("powers", spreadTraces(x, powers), { ...layout("kW into the network"), annotations });
  drawChart("voltages", spreadTraces(x, plan.voltages_pu), layout("voltage, pu"));
  if (plan.charges.length) drawChart("charges", spreadTraces(x, plan.charges, 100), { ...layout("charge, %", { range: [0, 100] }), showlegend: true });
  if (plan.taps.length) drawChart("taps", spreadTraces(x, plan.taps), { ...layout("tap position", { dtick: 1 }), showlegend: true });

  const clock = (time) => localClock(time, site.timezone);
  const span = ({ start, end: until }) =>
    start === plan.times[0] && Date.parse(until) === end ? "throughout" : `${clock(start)}–${clock(until)}`;
  const reasons = plan.reasons.map((reason, index) => ({
    cells: [reason.device === plan.reasons[index - 1]?.device ? "" : reason.device, span(reason), reason.text],
    class: reason.start === plan.times[0] ? "" : "quiet",
  }));
  showTable("reasons", null, reasons, "The site has no generator or battery.");
  const binding = plan.binding.map((limit) => ({
    cells: [limit.where, limit.limit, clock(limit.first), String(limit.steps)],
    class: limit.first === plan.times[0] ? "" : "quiet",
  }));
  showTable("binding", ["Where", "Limit", "From", "Steps"], binding, "None.");
}

function drawPlanReport({ site, plan, scenes }) {
  const show = () => {
    byId("scene-time").textContent = localClock(plan.times[byId("scene").value], site.timezone);
    drawDiagram(site, scenes[byId("scene").value]);
  };
  byId("scene").max = scenes.length - 1;
  byId("scene").addEventListener("input", show);
  show();
  drawPlan(site, plan);
  const x = plan.progress.map((point) => point.iteration), xaxis = { title: { text: "LPs and MILPs solved" } };
  drawChart("objective", [{ x, y: plan.progress.map((point) => point.objective), mode: "lines+markers" }], { xaxis });
  const residuals = plan.progress.map((point) => Math.max(point.residual_pu, 1e-12));
  drawChart("residual", [{ x, y: residuals, mode: "lines+markers" }], { xaxis, yaxis: { type: "log", exponentformat: "e" } });
}
