// One look for every chart. Hues are muted, so that red and amber are left for trouble.
"use strict";

const SERIES_COLOURS = ["#2f3b47", "#4f7fa8", "#6f9a84", "#8b7bab", "#9aa3ab", "#5aa3ad", "#a58f78", "#3f5f8f"];

function drawChart(id, traces, layout) {
  const axis = { gridcolor: "#e6e8ea", zerolinecolor: "#b9bec3", automargin: true };
  Plotly.react(
    id,
    traces,
    {
      colorway: SERIES_COLOURS,
      font: { family: "system-ui, sans-serif", size: 12, color: "#3a4249" },
      paper_bgcolor: "rgba(0,0,0,0)",
      plot_bgcolor: "rgba(0,0,0,0)",
      margin: { l: 50, r: 12, t: 8, b: 28 },
      legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
      uirevision: id,
      ...layout,
      xaxis: { ...axis, ...layout.xaxis },
      yaxis: { ...axis, ...layout.yaxis },
    },
    { displayModeBar: false, responsive: true },
  );
}
