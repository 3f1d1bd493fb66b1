// The report's content, and how its numbers are written. Its sentences come with it.
// Names only ever reach the page as text nodes.

const content = JSON.parse(document.getElementById("content").textContent);
const byId = (id) => document.getElementById(id);
const last = (values) => values[values.length - 1];
const MARKS = {{ marks | tojson }};
const TONES = { growing: "up", "likely growing": "up", "likely declining": "down", declining: "down" };

// A week's counts or rate are the total of its days, and its share or level is their mean.
const isMean = ["percent", "proportion", "level"].includes(content.unit);
const isLevel = content.unit === "level";
const isCount = content.unit === "counts";
const suffix = content.unit === "percent" ? "%" : "";
const period = content.step === 7 ? "week" : "day";
const unitOver = (span) => content.words[span];

function element(tag, attributes, ...children) {
  const drawn = tag === "svg" || tag === "path";
  const node = drawn ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

const day = (lag) => new Date(Date.parse(content.asOf) - lag * 864e5).toISOString().slice(0, 10);
const shortDate = (iso) => new Date(iso).toLocaleDateString("en-GB", { day: "numeric", month: "short", timeZone: "UTC" });

// Numbers are rounded as nowcast/wording.py rounds those in the sentences: from their exact value, with ties to even.
function rounded(value) {
  const up = Math.round(value);
  return up - value === 0.5 && up % 2 ? up - 1 : up;
}

function amount(value) {
  if (value == null) return "–";
  const digits = isCount && value < 100 ? { maximumFractionDigits: value < 10 ? 1 : 0 } : { maximumSignificantDigits: 3 };
  return new Intl.NumberFormat("en", { ...digits, roundingMode: "halfEven" }).format(value.toPrecision(30)) + suffix;
}

const perCapita = (rate) => rate?.toLocaleString("en", { maximumSignificantDigits: rate < 100 ? 2 : 3 }) ?? "–";
const whole = (count) => count.toLocaleString("en");

function signed(change) {
  const percent = rounded(100 * change);
  return `${percent > 0 ? "+" : percent < 0 ? "−" : ""}${whole(Math.abs(percent))}%`;
}

const chance = (share) => (share > 0.99 ? "over 99%" : share < 0.01 ? "under 1%" : `${rounded(100 * share)}%`);

function pace(change) {
  const growthRate = Math.log1p(change) / 7;
  const span = Math.round(Math.LN2 / Math.abs(growthRate));
  return span > 90 ? "changing slowly" : `${growthRate > 0 ? "doubling" : "halving"} in ${span} day${span === 1 ? "" : "s"}`;
}

const range = (band, written = total) => `${written(band[LOW])} to ${written(band[HIGH])}`;
const withRange = (band) => `${total(band[MEDIAN])} (${range(band)})`;
const total = (value) => amount(isCount && value < 100 ? rounded(value) : value);
const reported = (place) => (isCount ? whole(rounded(place.reported)) : amount(place.reported));
// An expected value that rounds as the reported one does is written with that one's digits.
const asReported = (place, value) => place.reported != null && total(value) === total(place.reported);
const expected = (place) => (asReported(place, place.expected[MEDIAN]) ? reported(place) : total(place.expected[MEDIAN]));

const row = (tag, cells, numbersFrom = Infinity) =>
  element("tr", {}, ...cells.map((text, column) => element(tag, { class: column < numbersFrom ? "" : "number" }, text)));

// What follows the trend's word in a place's paragraph.
const describe = (place) => (place.said ? `. ${place.said.trend} ${place.said.weeks}` : ".");
