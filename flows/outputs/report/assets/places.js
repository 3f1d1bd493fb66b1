// The opening summary, the table of places, and the chosen place. Only one page of rows is ever in the document.

const PAGE_ROWS = 12;
const CARDS = 8;
const state = { search: "", column: 3, descending: true, page: 0, chosen: null };

function link(place) {
  const anchor = element("a", { href: "#place" }, place.name);
  anchor.addEventListener("click", () => choose(place));
  return anchor;
}

function sparkline(place) {
  const means = weekMeans(place.reports).slice(-56);
  const nowcast = place.nowcast ? place.nowcast[MEDIAN] : [];
  const top = Math.max(1e-9, ...means, ...nowcast);
  const path = (values, name) => {
    const points = values.map((value, index) =>
      value == null ? null : `${110 - 2 * (values.length - 1 - index)},${(28 - (26 * Math.max(0, value)) / top).toFixed(1)}`,
    );
    const known = points.filter(Boolean);
    return element("path", { class: name, d: known.length ? `M${known.join("L")}` : "" });
  };
  const frame = { class: "spark", viewBox: "0 0 112 30", preserveAspectRatio: "none", role: "img" };
  return element("svg", { ...frame, "aria-label": place.trend.words }, path(means, "reported"), path(nowcast, "nowcast"));
}

const small = (text) => element("small", {}, text);
const verdict = (place) => element("span", { class: place.trend.tone }, `${place.trend.mark} ${place.trend.words}`);
const ifJudged = (value) => (place) => (place.judged ? value(place) : null);

// Each column: its title, its cell's class, what it sorts by, and what it shows.
const COLUMNS = [
  ["Place", "", (p) => p.name, (p) => [link(p), small([p.code === p.name ? "" : p.code, p.within].filter(Boolean).join(" · "))]],
  ["Last 8 weeks", "", null, (p) => [sparkline(p)]],
  ["Trend", "", ifJudged((p) => p.growing), (p) => [verdict(p), small(p.judged ? `growth: ${chance(p.growing)}` : "")]],
  [content.unit ? "Level" : "Cases a day", "number", (p) => p.count, (p) => [amount(p.count), small(p.nowcast ? range(p) : "")]],
  ["Per 100,000", "number wide-only", (p) => p.rate, (p) => [amount(p.rate)]],
  ["Change a week", "number", ifJudged((p) => p.growth[1]), (p) => [p.judged ? weekly(p.growth[1]) : "–"]],
  ["Rt", "number wide-only", ifJudged((p) => last(p.rt[1])), (p) => [p.judged ? last(p.rt[1]).toFixed(2) : "–"]],
  ["Flags", "number wide-only", (p) => p.flags.length, (p) => [p.flags.length ? `⚑ ${p.flags.length}` : ""]],
];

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
  byId("page").textContent = rows.length ? `${start + 1} to ${start + rows.length} of ${amount(found.length)}` : "No place matches.";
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
  const [low, middle, high] = place.growth.map(weekly);
  return element(
    "div",
    { class: "card" },
    element("span", {}, link(place), place.within ? " " : "", small(place.within)),
    element("strong", { class: "up" }, `${place.trend.mark} ${middle} a week`),
    small(`${low} to ${high}; ${pace(place.growth[1])}`),
    element("span", {}, `${place.trend.words}: ${chance(place.growing)} chance`),
    small(`${level(place, "cases a day")}${place.rate == null ? "" : `, ${amount(place.rate)} per 100,000`}`),
  );
}

function tally(leaves) {
  const count = (tone) => leaves.filter((place) => place.trend.tone === tone).length;
  const [rising, leaning, falling] = ["up", "leaning", "down"].map(count);
  const unjudged = leaves.filter((place) => !place.judged).length;
  const of = `of ${amount(leaves.length)} places`;
  const opening = rising
    ? `Infections are rising or likely rising in ${amount(rising)} ${of}${leaning ? `, and may be in ${amount(leaning)} more` : ""}.`
    : leaning
      ? `Infections may be rising in ${amount(leaning)} ${of}.`
      : `None ${of} shows signs of a rise.`;
  const fall = falling ? ` They are falling or likely falling in ${amount(falling)}.` : "";
  return [element("b", {}, opening), fall, unjudged ? ` In ${amount(unjudged)} there is too little to tell.` : ""];
}

// Totals are described apart, so that no case is counted twice. Cards go to the places that add most cases.
function showSummary() {
  const leaves = places.filter((place) => !parents.has(place.code));
  const tops = places.filter((place) => !byCode.has(place.parent) && (parents.has(place.code) || places.length === 1));
  if (places.length > 1) byId("verdict").append(element("p", {}, ...tally(leaves)));
  if (tops.length === 1) byId("verdict").append(element("p", {}, link(tops[0]), ": ", verdict(tops[0]), `. ${describe(tops[0])}`));
  const added = (place) => place.count * place.growth[1];
  const rising = ["up", "leaning"].flatMap((tone) => leaves.filter((place) => place.trend.tone === tone).sort((a, b) => added(b) - added(a)));
  byId("rising").append(...rising.slice(0, CARDS).map(card));
  return rising[0] ?? matching()[0];
}

function showNumbers(place) {
  const row = (tag, cells) => element("tr", {}, ...cells.map((text, i) => element(tag, { class: i ? "number" : "" }, text)));
  const rows = days(place.nowcast ? place.nowcast[MEDIAN].length : 0, -1).map((date, index) => {
    const counts = [MEDIAN, LOW_90, HIGH_90].map((level) => amount(place.nowcast[level][index]));
    return row("td", [date, ...counts, place.rt[1][index]?.toFixed(2) ?? "–"]);
  });
  byId("numbers").replaceChildren(row("th", ["Day", content.unit ? "Level" : "Cases", "From", "To", "Rt"]), ...rows);
}

function choose(place) {
  state.chosen = place;
  byId("place-name").textContent = [place.name, place.within].filter(Boolean).join(", ");
  byId("place-summary").replaceChildren(verdict(place), `. ${describe(place)}`);
  const flags = place.flags.map(([flag, lag, detail]) =>
    element("li", {}, element("b", {}, flag.replaceAll("_", " ")), `${lag ? `, ${shortDate(day(-lag))}` : ""}: ${detail}`),
  );
  byId("flags").replaceChildren(...(flags.length ? flags : [element("li", {}, "None.")]));
  showNumbers(place);
  drawCurve(place);
  drawRt(place);
  drawRevisions(place);
  showTable();
}

setUpTable();
// The overview of several series links to a place as #place=CODE.
const linked = places.find((place) => place.code === new URLSearchParams(location.hash.slice(1)).get("place"));
const leading = showSummary();
state.chosen = linked ?? leading;
showTable();
