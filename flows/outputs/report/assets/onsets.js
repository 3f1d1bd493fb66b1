// The line list's charts: the epidemic curve by onset, and the delay from onset to report.

const listedIn = (place) => (content.step === 1 && isCount ? points(place, "listed") : []);
const sum = (values) => values.reduce((total, value) => total + value, 0);
const cases = (count) => (Math.round(count) === 1 ? "1 case" : `${whole(Math.round(count))} ${content.words.things}`);
const inDays = (days) => `${days.toFixed(1)} days`;

// The place with most onsets, which is the total if there is one.
function largest() {
  const totals = places.filter((place) => listedIn(place).length && levels(place).length).map((place) => [place, sum(ys(listedIn(place)))]);
  return totals.sort((a, b) => b[1] - a[1])[0]?.[0];
}

const opening = content.list.opens && largest();
byId("onsets").hidden = !opening;
byId("curve-part").hidden = Boolean(opening) && places.length === 1;

// The days from just before the first onset, each with what is listed and what the estimate adds to that.
function onsetDays(place) {
  const listed = new Map(listedIn(place).map(({ lag, values }) => [lag, values[0]]));
  const days = levels(place).map((point) => ({ ...point, listed: listed.get(point.lag) ?? 0 }));
  const first = days.findIndex((point) => point.listed > 0 || point.values[MEDIAN] >= 0.5);
  return within(days.slice(Math.max(first - 1, 0)), narrow ? 90 : Infinity);
}

// Bars need every day, and an estimate that is never below what is listed.
function isStacked(place) {
  if (!content.list.opens || !content.list.stacked) return false;
  const days = onsetDays(place);
  const everyDay = days.length && days[0].lag - last(days).lag < days.length;
  return everyDay && listedIn(place).length && days.every((point) => point.values[MEDIAN] >= 0.995 * point.listed);
}

function drawOnsets(id, place) {
  const days = onsetDays(place);
  const listed = days.map(({ lag, listed }) => ({ lag, values: [listed] }));
  const open = days.filter((point) => point.values[HIGH] > point.listed);
  const more = withBounds(bars("Still to come, or without an onset", open, MEDIAN, `rgba(${BLUE}, 0.45)`, 1), open);
  const interval = { name: "90% interval", mode: "markers", x: xs(open), y: ys(open, MEDIAN), hoverinfo: "skip", legendrank: 3 };
  const marker = { symbol: "line-ns-open", size: 8, color: `rgb(${BLUE})` };
  const traces = [
    { ...more, meta: "In all", legendrank: 2 },
    { ...bars("Onsets listed so far", listed, 0, BARS, 1), legendrank: 1 },
    { ...interval, marker, error_y: whiskers(open, BLUE, 1.2) },
  ];
  const top = 1.05 * Math.max(1, ...ys(days, MEDIAN), ...ys(days, HIGH));
  draw(id, traces, { title: `${content.words.name} by day of onset`, range: [0, top], ...(top < 6 && { dtick: 1 }) }, {}, days.length < 9 ? { dtick: 864e5 } : {});
}

function drawOpening() {
  if (!opening) return;
  const [days, fitted] = [onsetDays(opening), opening.fitted ?? content.fitted];
  const listed = sum(ys(listedIn(opening)));
  const more = sum(days.map((point) => point.values[MEDIAN] - point.listed));
  const expected = more < 0.5 ? "Few more, if any, are expected." : `About ${total(more)} more are still to come, or are listed without an onset.`;
  byId("onsets-title").append(places.length > 1 ? `: ${opening.name}` : "");
  byId("onsets-summary").textContent = `The list has ${cases(listed)} with an onset on these days. ${isStacked(opening) && !(content.list.onsetsOnly && more < 0.5) ? expected : ""}`;
  byId("onsets-note").textContent = content.list.onsetsOnly
    ? "Each case stands on the day on which it fell ill; the list does not say when it was reported, so the last days may still rise."
    : `Each case stands on the day on which it fell ill, not on that of its report${fitted && !content.list.incubation ? `, which comes ${inDays(fitted.mean)} later on average` : ""}, so the last days are the least complete.`;
  drawInfections("epicurve", opening);
}

function drawDelays(place) {
  const fitted = place.fitted ?? content.fitted;
  const counts = content.list.incubation || !fitted ? [] : (place.observed ?? content.observed ?? []).map((count, delay) => (delay < fitted.first ? 0 : count));
  const [listed, percent] = [sum(counts), (share) => Number((100 * share).toPrecision(3))];
  const days = (values) => values.map((_, delay) => delay);
  const name = content.list.given ? "As given" : `Fitted, allowing for ${content.words.things} still to come`;
  const traces = listed ? [{ name: "Observed so far", type: "bar", x: days(counts), y: counts.map((count) => percent(count / listed)), marker: { color: BARS } }] : [];
  if (fitted) traces.push({ ...line(name, days(fitted.pmf), fitted.pmf.map(percent), BLUE, { width: 2 }), mode: "lines+markers" });
  const longest = Math.max(counts.length, fitted?.pmf.length ?? 0);
  const xaxis = { type: "linear", tickformat: "d", hoverformat: "d", title: { text: "Days" }, ...(longest < 12 && { dtick: 1 }) };
  draw("delays", traces, { title: `Share of ${content.words.things}`, ticksuffix: "%" }, {}, xaxis);
  const where = places.length > 1 && (place.fitted || place.observed) ? ` in ${place.name}` : "";
  const seen = listed ? ` The ${cases(listed)} reported so far took ${inDays(sum(counts.map((count, delay) => count * delay)) / listed)}; the longest delays of recent onsets cannot have been seen yet.` : "";
  byId("delays-summary").textContent = fitted ? `The mean delay${where} is ${content.list.given ? "given as" : "estimated at"} ${inDays(fitted.mean)}.${seen}` : "No delay covers this place.";
}
