// Builds elements from text alone. Nothing here parses markup, so a name can never become any.
"use strict";

const byId = (id) => document.getElementById(id);

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else element.setAttribute(name, value);
  }
  element.append(...children.flat().filter((child) => child !== null && child !== false && child !== undefined));
  return element;
}

const html = (tag, attributes, ...children) => filled(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// A row is its cells, or {cells, class}. An unchanged table is left alone, so that a tap on it is not lost.
function showTable(id, headings, rows, whenEmpty) {
  const line = (row) => html("tr", { class: row.class ?? "" }, (row.cells ?? row).map((cell) => html("td", {}, cell)));
  const head = headings ? html("thead", {}, html("tr", {}, headings.map((text) => html("th", {}, text)))) : null;
  const shown = rows.length ? html("table", {}, head, html("tbody", {}, rows.map(line))) : html("p", { class: "quiet" }, whenEmpty);
  if (!byId(id).firstChild?.isEqualNode(shown)) byId(id).replaceChildren(shown);
}

// "2026-06-17 13:00:00" on the site's wall clock, wherever the browser is.
const localTime = (time, zone) => new Date(time).toLocaleString("sv-SE", { timeZone: zone });
const localClock = (time, zone) => localTime(time, zone).slice(11, 16);

function number(value, digits) {
  if (value === null || value === undefined) return "–";
  const text = value.toFixed(digits ?? (Math.abs(value) < 100 ? 1 : 0));
  return Number(text) === 0 ? text.replace("-", "") : text.replace("-", "−");
}
