// The report's content, and how its numbers are put into words. Names only ever reach the page as text nodes.

const content = JSON.parse(document.getElementById("content").textContent);
const byId = (id) => document.getElementById(id);
const last = (values) => values[values.length - 1];
const MARKS = {{ marks | tojson }};
const TONES = { growing: "up", "likely growing": "up", "likely declining": "down", declining: "down" };

// A week's counts or rate are the total of its days, and its share is their mean.
const isShare = content.unit === "percent" || content.unit === "proportion";
const isCount = content.unit === "counts" || content.unit === "counted_rates";
const suffix = content.unit === "percent" ? "%" : "";
const period = content.step === 7 ? "week" : "day";
const unitOver = (span) => (isShare ? { percent: "Percent", proportion: "Proportion" }[content.unit] : `${isCount ? "Cases" : "Rate"} a ${span}`);

function element(tag, attributes, ...children) {
  const drawn = tag === "svg" || tag === "path";
  const node = drawn ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

const day = (lag) => new Date(Date.parse(content.asOf) - lag * 864e5).toISOString().slice(0, 10);
const shortDate = (iso) => new Date(iso).toLocaleDateString("en-GB", { day: "numeric", month: "short", timeZone: "UTC" });

function amount(value) {
  if (value == null) return "–";
  const digits = isCount && value < 100 ? { maximumFractionDigits: value < 10 ? 1 : 0 } : { maximumSignificantDigits: 3 };
  return value.toLocaleString("en", digits) + suffix;
}

const perCapita = (rate) => rate?.toLocaleString("en", { maximumSignificantDigits: rate < 100 ? 2 : 3 }) ?? "–";
const whole = (count) => count.toLocaleString("en");

function weekly(growthRate) {
  const percent = Math.round(100 * Math.expm1(7 * growthRate));
  return `${percent > 0 ? "+" : percent < 0 ? "−" : ""}${Math.abs(percent).toLocaleString("en")}%`;
}

const chance = (share) => (share > 0.99 ? "over 99%" : share < 0.01 ? "under 1%" : `${Math.round(100 * share)}%`);

function pace(growthRate) {
  const span = Math.round(Math.LN2 / Math.abs(growthRate));
  return span > 90 ? "changing slowly" : `${growthRate > 0 ? "doubling" : "halving"} in ${span} day${span === 1 ? "" : "s"}`;
}

const searchable = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
const range = (place) => `${amount(place.level[LOW])} to ${amount(place.level[HIGH])}`;

function level(place) {
  const number = amount(place.level[MEDIAN]);
  return isShare ? number : `${number} ${isCount ? "cases" : "per 100,000"} a ${period}`;
}

function describe(place) {
  if (!place.level) return "There is no nowcast for this place. The flags say why.";
  const rate = place.rate == null ? "" : `, or ${perCapita(place.rate)} per 100,000`;
  const about = `About ${level(place)} on ${shortDate(day(1))} (${range(place)})${rate}.`;
  if (!place.judged) return `${about} There are too few cases to tell the pace.`;
  const [low, middle, high] = place.growth.map(weekly);
  const now = `The change is ${middle} a week (${low} to ${high}); the chance of growth is ${chance(place.growing)}.`;
  return place.grew == null ? `${about} ${now}` : `${about} ${now} For a week earlier, of which more is known, it is ${chance(place.grew)}.`;
}
