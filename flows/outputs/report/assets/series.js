// Each place's series, as lists of points in order of time. A point is a lag and its values, such as a band's three.

const [LOW, MEDIAN, HIGH] = [0, 1, 2];
const newest = last(content.lags.reports);
const perRow = isMean ? 1 : content.step; // The model's estimates are per day.

function points(place, name, factor = 1) {
  const rows = place.series[name] ?? [[]];
  const scaled = (value) => (value == null ? null : Number((value * factor).toPrecision(7)));
  const all = rows[0].map((_, index) => ({ lag: content.lags[name][index], values: rows.map((row) => scaled(row[index])) }));
  // A place that is too long overdue to have a next week is not drawn beyond its last report.
  return all.filter((point) => point.values[0] != null && (place.next || !place.expected || point.lag >= place.week));
}

// Infections or the level. A weekly series has one point a week: that of its middle day, drawn on its last.
function levels(place, name = "infections") {
  const all = points(place, name, perRow);
  if (content.step === 1) return all;
  return all.map(({ lag, values }) => ({ lag: lag - 3, values })).filter(({ lag }) => (lag - newest) % 7 === 0);
}

const xs = (list) => list.map((point) => day(point.lag));
const ys = (list, entry = 0) => list.map((point) => point.values[entry]);
const within = (list, days) => list.filter((point) => point.lag <= days);

// The periods of the series that are still being revised, or that this place has yet to report.
const settling = (place) => points(place, period + "s").filter((point) => point.lag >= newest);
const ahead = (place) => points(place, "weeks").filter((point) => point.lag < newest);

// By lag, what has been reported of the week that ends there.
// A day without a count may be in the next one. Of a share it is unknown.
function reportedWeeks(place) {
  const reports = points(place, "reports");
  const byLag = new Map(reports.map((point) => [point.lag, point.values[0]]));
  const totals = new Map();
  for (let lag = reports[0]?.lag - 7 + content.step; lag >= last(reports)?.lag; lag -= content.step) {
    const rows = [0, 1, 2, 3, 4, 5, 6].map((back) => byLag.get(lag + back)).filter((value) => value != null);
    if (rows.length) totals.set(lag, rows.reduce((sum, value) => sum + value, 0) / (isMean ? rows.length : 1));
  }
  return totals;
}

// The same, but a week that is still being revised is as it is expected to settle.
function weeks(place) {
  const open = points(place, "weeks").filter((point) => point.lag >= newest);
  const all = new Map([...reportedWeeks(place), ...open.map((point) => [point.lag, point.values[MEDIAN]])]);
  return new Map([...all].sort((a, b) => b[0] - a[0]));
}

const recent = content.step === 7 ? newest + 21 : 10; // The days that the table of numbers goes back.
const places = content.places;
const byCode = new Map(places.map((place) => [place.code, place]));
const parents = new Set(places.map((place) => place.parent));
const severalParents = places.filter((place) => parents.has(place.code)).length > 1;
for (const place of places) {
  const parent = byCode.get(place.parent);
  place.within = parent && severalParents ? parent.name : "";
  place.rate = place.expected && place.population ? (1e5 * place.expected[MEDIAN]) / place.population : null;
  place.codes = [place.code, ...place.aliases];
  place.text = [place.name, place.within, ...place.codes].join(" ");
}
