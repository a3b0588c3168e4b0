// What every page shares. Text only ever enters a page as text nodes, so that no name can become markup.
"use strict";

const DAY_MS = 86_400_000;
const $ = (selector) => document.querySelector(selector);
const present = (values) => values.filter((value) => value != null);

function element(tag, attributes, ...children) {
  const node = ["svg", "path", "circle"].includes(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) if (value != null) node.setAttribute(name, value);
  node.append(...present(children));
  return node;
}

const WHOLE = new Intl.NumberFormat("en-GB", { maximumFractionDigits: 0 });
const THREE_FIGURES = new Intl.NumberFormat("en-GB", { maximumSignificantDigits: 3 });

function formatNumber(value, kind) {
  if (value == null) return "–";
  return (kind === "count" || Math.abs(value) >= 100 ? WHOLE : THREE_FIGURES).format(value);
}

// More figures than three would claim a precision that no forecast has.
function formatForecast(value, kind) {
  return Math.abs(value) >= 100 ? THREE_FIGURES.format(value) : formatNumber(value, kind);
}

const SHORT_DATE = new Intl.DateTimeFormat("en-GB", { day: "numeric", month: "short", timeZone: "UTC" });
const shortDate = (date) => SHORT_DATE.format(new Date(date));
const fullDate = (date) => `${shortDate(date)} ${date.slice(0, 4)}`;
const addDays = (date, days) => new Date(Date.parse(date) + days * DAY_MS).toISOString().slice(0, 10);

const loadedScripts = new Map();

function loadScript(src) {
  if (!loadedScripts.has(src)) {
    const loading = new Promise((onload, reject) => {
      const onerror = () => {
        loadedScripts.delete(src);
        reject(new Error(`${src} could not be loaded. Keep this page in the folder that it was published in.`));
      };
      document.head.append(Object.assign(document.createElement("script"), { src, onload, onerror }));
    });
    loadedScripts.set(src, loading);
  }
  return loadedScripts.get(src);
}

// The page may be opened, or left open, long after it was published.
function showAge() {
  const { newest, age, freshFor } = $("#stale").dataset;
  const now = new Date();
  const today = Date.UTC(now.getFullYear(), now.getMonth(), now.getDate());
  const days = Math.max(Number(age), (today - Date.parse(newest)) / DAY_MS);
  $("#age").textContent = WHOLE.format(days);
  $("#stale").hidden = days <= Number(freshFor);
}

showAge();
document.addEventListener("visibilitychange", showAge);
