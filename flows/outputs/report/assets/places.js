// The opening summary, the table of places, and the chosen place. Only one page of rows is ever in the document.

const PAGE_ROWS = 12;
const CARDS = 4;

function link(place) {
  const anchor = element("a", { href: "#place" }, place.name);
  anchor.addEventListener("click", () => choose(place));
  return anchor;
}

function sparkline(place) {
  const [past, estimated] = [within(perPeriod(asPoints(weeks(place))), 56), within(levels(place), content.step === 7 ? newest + 7 : 10)];
  const top = Math.max(1e-9, ...ys(past), ...ys(estimated, MEDIAN));
  const path = (list, entry, name) => {
    const spots = list.map(({ lag, values }) => `${112 - 2 * lag},${(28 - (26 * Math.max(0, values[entry])) / top).toFixed(1)}`);
    return element("path", { class: name, d: spots.length ? `M${spots.join("L")}` : "" });
  };
  const frame = { class: "spark", viewBox: "0 0 112 30", preserveAspectRatio: "none", role: "img", "aria-label": place.trend };
  return element("svg", frame, path(past, 0, "reported"), path(estimated, MEDIAN, "nowcast"));
}

const small = (text) => element("small", {}, text);
const verdict = (place) => element("span", { class: TONES[place.trend] ?? "" }, `${MARKS[place.trend] ?? ""} ${place.trend}`.trim());
const detail = (text) => element("small", { class: "wide-only" }, text);
const banded = (band, written) => (band ? [written(band[MEDIAN]), detail(range(band, written))] : ["–"]);

function newestWeek(place) {
  if (!place.expected) return ["–"];
  const soFar = place.reported == null || expected(place) === reported(place) ? "" : `${reported(place)} ${isLevel ? "measured" : "so far"}`;
  return [expected(place), small(soFar), small(place.week === newest ? "" : `to ${shortDate(day(place.week))}`)];
}

// Each column: its title, its cell's class, what it sorts by, and what it shows.
const COLUMNS = [
  ["Place", "", (p) => p.name, (p) => [link(p), small([p.code === p.name ? "" : p.code, p.within].filter(Boolean).join(" · "))]],
  ["Last 8 weeks", "wide-only", null, (p) => [sparkline(p)]],
  ["Trend", "", (p) => p.growing, (p) => [verdict(p), detail(p.change ? `growth: ${chance(p.growing)}` : ""), small(notes(p).join(", "))]],
  ["Change a week", "number", (p) => p.change?.[MEDIAN], (p) => banded(p.change, signed)],
  [`Week to ${shortDate(day(newest))}`, "number", (p) => p.expected?.[MEDIAN], newestWeek],
  ["Per 100,000", "number wide-only", (p) => p.rate, (p) => [perCapita(p.rate)]],
  ["Next week", "number", (p) => p.next?.[MEDIAN], (p) => banded(p.next, total)],
  ["Flags", "number wide-only", (p) => p.flags.length, (p) => [p.flags.length ? `⚑ ${p.flags.length}` : ""]],
].filter(([, , key], column) => column < 3 || places.some((place) => key(place) != null));

// Places are sorted by their newest week, or in a run that has none, by their trend.
const firstColumn = Math.max(2, COLUMNS.findIndex(([, , , cell]) => cell === newestWeek));
const state = { search: "", column: firstColumn, descending: true, page: 0, chosen: null };

function matching() {
  const words = searchable(state.search).split(/\s+/);
  const key = COLUMNS[state.column][2];
  const collator = new Intl.Collator();
  const order = (a, b) => {
    if (a == null || b == null) return (a == null) - (b == null);
    return (typeof a === "string" ? collator.compare(a, b) : a - b) * (state.descending ? -1 : 1);
  };
  const exact = (place) => searchable(place.code) === searchable(state.search.trim());
  const found = places.filter((place) => words.every((word) => place.text.includes(word)));
  found.sort((a, b) => order(key(a), key(b)));
  return state.search ? [...found.filter(exact), ...found.filter((place) => !exact(place))] : found;
}

function showTable() {
  const found = matching();
  const start = state.page * PAGE_ROWS;
  const rows = found.slice(start, start + PAGE_ROWS).map((place) => {
    const cells = COLUMNS.map(([, name, , cell]) => element("td", { class: name }, ...cell(place)));
    return element("tr", { class: place === state.chosen ? "chosen" : "" }, ...cells);
  });
  byId("table").tBodies[0].replaceChildren(...rows);
  byId("page").textContent = rows.length ? `${start + 1} to ${start + rows.length} of ${whole(found.length)}` : "No place matches.";
  byId("previous").disabled = start === 0;
  byId("next").disabled = start + PAGE_ROWS >= found.length;
  [...byId("table").tHead.rows[0].cells].forEach((cell, column) =>
    cell.setAttribute("aria-sort", column !== state.column ? "none" : state.descending ? "descending" : "ascending"),
  );
}

function update(changes) {
  Object.assign(state, { page: 0 }, changes);
  showTable();
}

function setUpTable() {
  COLUMNS.forEach(([title, name, key], column) => {
    const label = key ? element("button", {}, title) : element("span", {}, title);
    const descending = () => (column === state.column ? !state.descending : column > 0);
    if (key) label.addEventListener("click", () => update({ column, descending: descending() }));
    byId("table").tHead.rows[0].append(element("th", { scope: "col", class: name }, label));
  });
  byId("search").addEventListener("input", (event) => update({ search: event.target.value }));
  byId("previous").addEventListener("click", () => update({ page: state.page - 1 }));
  byId("next").addEventListener("click", () => update({ page: state.page + 1 }));
}

function card(place) {
  const amounts = place.next ? `${expected(place)}${noun} in the week to ${shortDate(day(place.week))}${weekBefore(place)}; next ${withRange(place.next)}` : "";
  return element(
    "div",
    { class: "card" },
    element("span", {}, link(place), place.within ? " " : "", small(place.within)),
    element("strong", { class: "up" }, `${MARKS[place.trend]} ${signed(place.change[MEDIAN])} a week`),
    small(`${range(place.change, signed)}; ${pace(place.change[MEDIAN])}`),
    element("span", {}, `${place.trend}: ${chance(place.growing)} chance`),
    small(amounts),
    small(notes(place).join(", ")),
  );
}

function tally(leaves) {
  const count = (test) => whole(leaves.filter((place) => test(place.trend)).length).replace(/^0$/, "none");
  const [up, down] = ["up", "down"].map((tone) => (trend) => TONES[trend] === tone);
  const [level, unknown] = ["not changing", "not estimated"].map((words) => (trend) => trend === words);
  const rest = [[down, "Declining or likely declining"], [level, "Not changing"], [unknown, "Not estimated"]];
  const opening = `Growing or likely growing in ${count(up)} of ${whole(leaves.length)} places.`;
  const others = rest.map(([test, words]) => (count(test) === "none" ? "" : ` ${words} in ${count(test)}.`));
  return [element("b", {}, opening), ...others];
}

// Totals are described apart, so that no case is counted twice. Cards go to the places that add most cases.
function showSummary() {
  const leaves = places.filter((place) => !parents.has(place.code));
  const tops = places.filter((place) => !byCode.has(place.parent) && (parents.has(place.code) || places.length === 1));
  if (places.length > 1) byId("verdict").append(element("p", {}, ...tally(leaves)));
  if (tops.length === 1) byId("verdict").append(element("p", {}, link(tops[0]), ": ", verdict(tops[0]), describe(tops[0])));
  const added = (place) => (place.next?.[MEDIAN] ?? 1) * Math.log1p(place.change[MEDIAN]);
  const rising = leaves.filter((place) => TONES[place.trend] === "up").sort((a, b) => added(b) - added(a));
  if (places.length > 1) byId("rising").append(...rising.slice(0, CARDS).map(card));
  return rising[0] ?? matching()[0];
}

function showNumbers(place) {
  const row = (tag, cells) => element("tr", {}, ...cells.map((text, i) => element(tag, { class: i ? "number" : "" }, text)));
  const bounds = (values) => [MEDIAN, LOW, HIGH].map((entry) => amount(values[entry]));
  const rt = new Map(points(place, "rt").map(({ lag, values }) => [lag, values[MEDIAN].toFixed(2)]));
  byId("numbers").replaceChildren(
    row("th", [content.step === 7 ? "Week to" : "Day", unitOver(period), "From", "To", "Rt"]),
    ...within(levels(place), recent).map(({ lag, values }) => row("td", [day(lag), ...bounds(values), rt.get(lag) ?? "–"])),
    row("th", ["Week to", "Will settle at", "From", "To", ""]),
    ...within(points(place, "weeks"), newest).map(({ lag, values }) => row("td", [day(lag), ...bounds(values), ""])),
  );
}

function choose(place) {
  state.chosen = place;
  byId("place-name").textContent = [place.name, place.within].filter(Boolean).join(", ");
  byId("place-summary").replaceChildren(verdict(place), describe(place));
  const flags = place.flags.map(([flag, lag, detail]) =>
    element("li", {}, element("b", {}, flag.replaceAll("_", " ")), `${lag ? `, ${shortDate(day(lag))}` : ""}: ${detail}`),
  );
  byId("flags").replaceChildren(...(flags.length ? flags : [element("li", {}, "None.")]));
  for (const area of document.querySelectorAll("#map a")) area.classList.toggle("chosen", area.dataset.place === place.code);
  for (const show of [showNumbers, drawReports, drawCurve, drawRt, drawDelays, ...(byId("fared") ? [drawFared, drawRevisions] : [])]) show(place);
  showTable();
}

byId("map")?.addEventListener("click", (event) => {
  const place = byCode.get(event.target.closest("a")?.dataset.place);
  if (!place) return;
  choose(place);
  byId("place").scrollIntoView();
});

setUpTable();
// The map and the overview of several series link to a place as #place=CODE.
const linked = byCode.get(new URLSearchParams(location.hash.slice(1)).get("place"));
const leading = showSummary();
state.chosen = linked ?? leading;
showTable();
