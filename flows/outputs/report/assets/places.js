// The opening summary and the table of places. Only one page of rows is ever in the document.

const PAGE_ROWS = 12;
const CARDS = 4;

const address = (place) => `#place=${encodeURIComponent(place.code)}`;
const link = (place) => element("a", { href: address(place) }, place.name);

function sparkline(place) {
  const [past, estimated] = [within(perPeriod(asPoints(weeks(place))), 56), within(levels(place), content.step === 7 ? newest + 7 : 10)];
  const top = Math.max(1e-9, ...ys(past), ...ys(estimated, MEDIAN));
  const path = (list, entry, name) => {
    const spots = list.map(({ lag, values }) => `${112 - 2 * lag},${(28 - (26 * Math.max(0, values[entry])) / top).toFixed(1)}`);
    return element("path", { class: name, d: spots.length ? `M${spots.join("L")}` : "" });
  };
  const frame = { class: "spark", viewBox: "0 0 112 30", preserveAspectRatio: "none", role: "img", "aria-label": place.verdict };
  return element("svg", frame, path(past, 0, "reported"), path(estimated, MEDIAN, "nowcast"));
}

const small = (text) => element("small", {}, text);
const verdict = (place) => element("span", { class: TONES[place.trend] ?? "" }, `${place.verdict === place.trend ? (MARKS[place.trend] ?? "") : ""} ${place.verdict}`.trim());
const detail = (text) => element("small", { class: "wide-only" }, text);
const banded = (band, written) => (band ? [written(band[MEDIAN]), detail(range(band, written))] : ["–"]);

const LEVELS = {{ level_marks | list | tojson }};
const levelOf = (place) => (place.level ? element("span", { class: `badge level-${place.level.replace(" ", "-")}` }, place.level) : "–");

const narrowLevel = (place) => element("div", { class: "narrow-only" }, place.level ? levelOf(place) : "");

function newestWeek(place) {
  if (!place.expected) return ["–"];
  const end = place.reported == null || expected(place) !== reported(place) ? `${expected(place)} expected` : "";
  return [place.reported == null ? "–" : reported(place), small(end), small(place.week === newest ? "" : `to ${shortDate(day(place.week))}`)];
}

// Each column: its title, its cell's class, what it sorts by, and what it shows.
const COLUMNS = [
  ["Place", "", (p) => p.name, (p) => [link(p), small([p.code === p.name ? "" : p.code, p.within].filter(Boolean).join(" · "))]],
  ["Last 8 weeks", "wide-only", null, (p) => [sparkline(p)]],
  ["Trend", "trend", (p) => p.growing, (p) => [verdict(p), detail(p.change ? `growth: ${chance(p.growing)}` : ""), small(p.notes?.join(", ") ?? ""), narrowLevel(p)]],
  ["Level", "wide-only", (p) => (p.level ? LEVELS.indexOf(p.level) : null), (p) => [levelOf(p)]],
  ["Change a week", "number wide-only", (p) => p.change?.[MEDIAN], (p) => banded(p.change, signed)],
  [`Reported, week to ${shortDate(day(newest))}`, "number", (p) => p.expected?.[MEDIAN], newestWeek],
  ["Per 100,000", "number wide-only", (p) => p.rate, (p) => [perCapita(p.rate)]],
  ["Forecast, next week", "number", (p) => p.next?.[MEDIAN], (p) => banded(p.next, total)],
  ["Flags", "number wide-only", (p) => p.flags.length, (p) => [p.flags.length ? `⚑ ${p.flags.length}` : ""]],
].filter(([, , key], column) => column < 3 || places.some((place) => key(place) != null));

// Places are sorted by their newest week, or in a run that has none, by their trend.
const firstColumn = Math.max(2, COLUMNS.findIndex(([, , , cell]) => cell === newestWeek));
const state = { search: "", column: firstColumn, descending: true, page: 0, chosen: null };

function matching() {
  const key = COLUMNS[state.column][2];
  const collator = new Intl.Collator();
  const order = (a, b) => {
    if (a == null || b == null) return (a == null) - (b == null);
    return (typeof a === "string" ? collator.compare(a, b) : a - b) * (state.descending ? -1 : 1);
  };
  return search([...places].sort((a, b) => order(key(a), key(b))), state.search);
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
  byId("search").addEventListener("keydown", (event) => {
    if (event.key === "Enter" && state.search.trim() && matching().length) go(matching()[0]);
  });
  byId("previous").addEventListener("click", () => update({ page: state.page - 1 }));
  byId("next").addEventListener("click", () => update({ page: state.page + 1 }));
}

function card(place) {
  const amounts = place.next ? `Week to ${shortDate(day(place.week))}: ${reported(place)} reported. Next week: ${withRange(place.next)}.` : "";
  return element(
    "div",
    { class: "card" },
    element("span", {}, link(place), place.within ? " " : "", small(place.within)),
    element("strong", { class: "up" }, `${MARKS[place.trend]} ${signed(place.change[MEDIAN])} a week`),
    small(`${range(place.change, signed)}; ${pace(place.change[MEDIAN])}`),
    element("span", {}, `${place.verdict}: ${chance(place.growing)} chance`),
    small(amounts),
    small([place.level && `level ${place.level}`, ...place.notes].filter(Boolean).join(", ")),
  );
}

function tally(leaves) {
  const count = (test) => whole(leaves.filter(test).length).replace(/^0$/, "none");
  const [up, down] = ["up", "down"].map((tone) => (place) => TONES[place.trend] === tone);
  const others = ["Not changing", "Too uncertain to tell", "Not estimated"].map((words) => [(place) => place.verdict === words.toLowerCase(), words]);
  const rest = [[down, "Declining or likely declining"], ...others].map(([test, words]) => (count(test) === "none" ? "" : ` ${words} in ${count(test)}.`));
  const graded = LEVELS.toReversed().map((level) => [level, count((place) => place.level === level && place.next)]).filter(([, own]) => own !== "none");
  const levels = graded.length ? ` The level is ${graded.map(([level, own]) => `${level} in ${own}`).join(", ")}.` : "";
  return [element("b", {}, `Growing or likely growing in ${count(up)} of ${whole(leaves.length)} places.`), ...rest, levels];
}

// Totals are described apart, so that no case is counted twice. Cards go to the places that add most cases.
function showSummary() {
  const leaves = places.filter((place) => !parents.has(place.code));
  const tops = places.filter((place) => !byCode.has(place.parent) && (parents.has(place.code) || places.length === 1));
  if (places.length > 1) byId("verdict").append(element("p", {}, ...tally(leaves)));
  if (tops.length === 1) {
    const [top] = tops;
    const told = places.length > 1 ? [link(top), ": ", verdict(top), describe(top)] : [verdict(top), `. ${top.said?.trend ?? ""}`];
    byId("verdict").append(element("p", {}, ...told, top.level ? ` The level is ${top.level}.` : ""));
  }
  const added = (place) => (place.next?.[MEDIAN] ?? 1) * Math.log1p(place.change[MEDIAN]);
  const rising = leaves.filter((place) => TONES[place.trend] === "up").sort((a, b) => added(b) - added(a));
  if (places.length > 1) byId("rising").append(...rising.slice(0, CARDS).map(card));
  return (tops.length === 1 && tops[0].expected && tops[0]) || (rising[0] ?? matching()[0]);
}

setUpTable();
const leading = showSummary();
showTable();
