// The report's content, and how its numbers are put into words. Names only ever reach the page as text nodes.

const content = JSON.parse(document.getElementById("content").textContent);
const byId = (id) => document.getElementById(id);
const last = (values) => values[values.length - 1];
const [LOW_90, LOW_50, MEDIAN, HIGH_50, HIGH_90] = [0, 1, 2, 3, 4];

function element(tag, attributes, ...children) {
  const drawn = tag === "svg" || tag === "path";
  const node = drawn ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

// The day `offset` days after the nowcast date, and `length` days that end on such a day.
const day = (offset) => new Date(Date.parse(content.asOf) + offset * 864e5).toISOString().slice(0, 10);
const days = (length, end) => Array.from({ length }, (_, index) => day(end - length + 1 + index));
const shortDate = (iso) => new Date(iso).toLocaleDateString("en-GB", { day: "numeric", month: "short", timeZone: "UTC" });

function amount(value) {
  if (value == null) return "–";
  if (content.unit && value < 100) return value.toLocaleString("en", { maximumSignificantDigits: 3 });
  return value.toLocaleString("en", { maximumFractionDigits: value < 1 ? 2 : value < 100 ? 1 : 0 });
}

function weekly(growthRate) {
  const percent = Math.round(100 * Math.expm1(7 * growthRate));
  return `${percent > 0 ? "+" : percent < 0 ? "−" : ""}${Math.abs(percent).toLocaleString("en")}%`;
}

const chance = (share) => (share > 0.99 ? "over 99%" : share < 0.01 ? "under 1%" : `${Math.round(100 * share)}%`);

function pace(growthRate) {
  const span = Math.round(Math.LN2 / Math.abs(growthRate));
  return span > 90 ? "changing slowly" : `${growthRate > 0 ? "doubling" : "halving"} in ${span} day${span === 1 ? "" : "s"}`;
}

function trendOf(place) {
  if (!place.nowcast) return { mark: "", words: "no nowcast", tone: "" };
  if (place.low || place.growing == null) return { mark: "○", words: "few cases", tone: "" };
  if (place.growing >= 0.9) return { mark: "▲", words: "rising", tone: "up" };
  if (place.growing >= 0.75) return { mark: "↗", words: "likely rising", tone: "up" };
  if (place.growing >= 0.6) return { mark: "↗", words: "may be rising", tone: "leaning" };
  if (place.growing <= 0.1) return { mark: "▼", words: "falling", tone: "down" };
  if (place.growing <= 0.25) return { mark: "↘", words: "likely falling", tone: "down" };
  if (place.growing <= 0.4) return { mark: "↘", words: "may be falling", tone: "" };
  return { mark: "→", words: "unclear", tone: "" };
}

const searchable = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
const places = content.places;
const byCode = new Map(places.map((place) => [place.code, place]));
const parents = new Set(places.map((place) => place.parent));
const severalParents = places.filter((place) => parents.has(place.code)).length > 1;
for (const place of places) {
  const parent = byCode.get(place.parent);
  place.within = parent && severalParents ? parent.name : "";
  place.count = place.nowcast ? last(place.nowcast[MEDIAN]) : null;
  place.rate = place.nowcast && place.population ? (1e5 * place.count) / place.population : null;
  place.trend = trendOf(place);
  place.judged = Boolean(place.nowcast) && !place.low && place.growing != null;
  place.text = searchable(`${place.name} ${place.code} ${place.within}`);
}

const level = (place, cases) => `${amount(place.count)} ${content.unit ? `(${content.unit})` : cases}`;
const range = (place) => `${amount(last(place.nowcast[LOW_90]))} to ${amount(last(place.nowcast[HIGH_90]))}`;

function describe(place) {
  if (!place.nowcast) return "There is no nowcast for this place. The flags say why.";
  const rate = place.rate == null ? "" : `, or ${amount(place.rate)} per 100,000`;
  const about = `About ${level(place, "new cases")} on ${shortDate(day(-1))} (${range(place)})${rate}.`;
  if (!place.judged) return `${about} There are too few cases to tell the trend.`;
  const [low, middle, high] = place.growth.map(weekly);
  const now = `The change is ${middle} a week (${low} to ${high}); the chance of growth is ${chance(place.growing)}.`;
  return `${about} ${now} For a week earlier, of which more is known, it is ${chance(place.grew)}.`;
}
