// The report's content, and how its numbers are put into words. Names only ever reach the page as text nodes.

const content = JSON.parse(document.getElementById("content").textContent);
const byId = (id) => document.getElementById(id);
const last = (values) => values[values.length - 1];
const MARKS = {{ marks | tojson }};
const TONES = { growing: "up", "likely growing": "up", "likely declining": "down", declining: "down" };

// A week's counts or rate are the total of its days, and its share or level is their mean.
const MEANS = { percent: "Percent", proportion: "Proportion", level: "Level" };
const isMean = content.unit in MEANS;
const isLevel = content.unit === "level";
const isCount = content.unit === "counts" || content.unit === "counted_rates";
const suffix = content.unit === "percent" ? "%" : "";
const period = content.step === 7 ? "week" : "day";
const unitOver = (span) => (isMean ? MEANS[content.unit] : `${isCount ? "Cases" : "Rate"} a ${span}`);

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
  return value.toLocaleString("en", { ...digits, roundingMode: "halfEven" }) + suffix;
}

const perCapita = (rate) => rate?.toLocaleString("en", { maximumSignificantDigits: rate < 100 ? 2 : 3 }) ?? "–";
const whole = (count) => count.toLocaleString("en");

function signed(change) {
  const percent = Math.round(100 * change);
  return `${percent > 0 ? "+" : percent < 0 ? "−" : ""}${whole(Math.abs(percent))}%`;
}

const chance = (share) => (share > 0.99 ? "over 99%" : share < 0.01 ? "under 1%" : `${Math.round(100 * share)}%`);

function pace(change) {
  const growthRate = Math.log1p(change) / 7;
  const span = Math.round(Math.LN2 / Math.abs(growthRate));
  return span > 90 ? "changing slowly" : `${growthRate > 0 ? "doubling" : "halving"} in ${span} day${span === 1 ? "" : "s"}`;
}

const searchable = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
const range = (band, written = total) => `${written(band[LOW])} to ${written(band[HIGH])}`;
const withRange = (band) => `${total(band[MEDIAN])} (${range(band)})`;
const noun = isMean ? "" : isCount ? `${content.list.opens && !content.list.onsetsOnly ? " reported" : ""} cases` : " per 100,000";
const total = (value) => amount(isCount && value < 100 ? Math.round(value) : value);
const reported = (place) => (isCount ? whole(Math.round(place.reported)) : amount(place.reported));
// An expected value that rounds as the reported one does is written with that one's digits.
const asReported = (place, value) => place.reported != null && total(value) === total(place.reported);
const expected = (place) => (asReported(place, place.expected[MEDIAN]) ? reported(place) : total(place.expected[MEDIAN]));
const isSettled = (place) => place.expected.every((value) => asReported(place, value));
const notes = (place) => [...(place.few ? ["few cases"] : []), ...(place.odd ?? [])];

const ODDITIES = {
  backlog: "includes a backlog, which the trend and the next week leave out",
  correction: "includes a negative correction, which the trend and the next week leave out",
  placeholder: "has what looks like a placeholder or an incomplete week, which the trend and the next week leave out",
  batch: "has a report that covers several weeks, which the trend and the next week spread over them",
  outlier: "has a value far from its neighbours, which the trend and the next week leave out",
  gap: "has days without a report, which the trend allows for",
  holiday: "has days with unusual reports or none, as on a holiday, which the trend allows for",
};

function describeTrend(place) {
  if (!place.change) return "The flags say why.";
  const change = `${signed(place.change[MEDIAN])} a week (${range(place.change, signed)})`;
  return `${content.delayed ? "Infections change by" : "The change is"} ${change}; the chance of growth is ${chance(place.growing)}.`;
}

// Without a delay the trend starts from the week before the newest, so a rise can come with a lower next week.
function weekBefore(place) {
  const value = content.delayed || !place.change ? null : (place.before ?? weeks(place).get(place.week + 7));
  return value == null ? "" : `, after ${total(value)} the week before`;
}

function describeWeeks(place) {
  if (!place.expected) return [];
  const rate = place.rate == null ? "" : `, or ${perCapita(place.rate)} per 100,000`;
  const week = `The week to ${shortDate(day(place.week))}`;
  const soFar = place.reported == null ? "has no report" : `has ${reported(place)}${noun} so far`;
  const estimate = `${expected(place)} (${range(place.expected)})${rate}${weekBefore(place)}`;
  const sampled = isLevel && content.step === 1 && place.reported != null;
  return [
    isSettled(place)
      ? `${week}${place.next ? "" : ", the last reported,"} ${isLevel ? "was at" : "had"} ${reported(place)}${noun}${rate}${weekBefore(place)}.`
      : sampled
        ? `${week} was at about ${estimate}. Its samples averaged ${reported(place)}.`
        : `${week} ${soFar}, and should settle at ${estimate}.`,
    ...place.odd.map((word) => `It ${ODDITIES[word]}.`),
    ...place.oddBefore.map((word) => `The week before ${ODDITIES[word]}.`),
    ...(place.next ? [`For the week to ${shortDate(day(place.week - 7))}, expect ${withRange(place.next)}.`] : []),
  ];
}

// What follows the trend's word in a place's sentence.
const describe = (place) => [`${place.few ? ", few cases" : ""}.`, describeTrend(place), ...describeWeeks(place)].join(" ");
