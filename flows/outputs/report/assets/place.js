// The chosen place. The address names it as #place=CODE, so that a link, a reload and the Back button all keep it.

const bounds = (values, written) => [MEDIAN, LOW, HIGH].map((entry) => written(values[entry]));

function showWeeks(place) {
  const [seen, predicted] = [reportedWeeks(place), new Map(points(place, "weeks").map(({ lag, values }) => [lag, values]))];
  if (place.expected) predicted.set(place.week, place.expected);
  if (place.next) predicted.set(place.week - 7, place.next);
  const own = place.week ?? newest;
  const lags = [...[28, 21, 14, 7, 0].map((back) => own + back).filter((lag) => seen.has(lag)), own - 7, ...ahead(place).map((point) => point.lag)];
  const rows = [...new Set(lags)].filter((lag) => seen.has(lag) || predicted.has(lag)).map((lag) => {
    const [value, band] = [seen.get(lag), predicted.get(lag)];
    const isOpen = band && (value == null || band.some((entry) => total(entry) !== total(value)));
    const kind = value == null ? "forecast" : isOpen ? "still being revised" : "reported";
    return row("td", [shortDate(day(lag)), kind, value == null ? "" : reported({ reported: value }), ...(isOpen ? bounds(band, total) : ["", "", ""])], 2);
  });
  byId("numbers").replaceChildren(row("th", ["Week to", "Kind", "Reported", "Expected", "From", "To"], 2), ...rows);
}

function showDays(place) {
  const [rt, seen] = ["rt", "reports"].map((name) => new Map(points(place, name).map(({ lag, values }) => [lag, values])));
  const cells = ({ lag, values }) => [shortDate(day(lag)), seen.has(lag) ? reported({ reported: seen.get(lag)[0] }) : "", ...bounds(values, amount), rt.get(lag)?.[MEDIAN].toFixed(2) ?? "–"];
  const titles = [content.step === 7 ? "Week to" : "Day", "Reported", content.delayed ? "Infections" : "Smoothed", "From", "To", "Rt"];
  const rows = content.step === 7 && !content.delayed ? [] : within(levels(place), recent).map((point) => row("td", cells(point), 1));
  byId("daily-numbers").replaceChildren(...(rows.length ? [row("th", titles, 1), ...rows] : []));
}

function showChanges({ changed }) {
  byId("changed-title").textContent = changed ? `What changed since ${changed.since}` : "What changed";
  byId("changed").textContent = changed?.said ?? byId("changed").dataset.otherwise;
  const rows = changed ? [row("th", ["", `On ${changed.since}`, "Now"]), ...changed.rows.map((cells) => row("td", cells))] : [];
  byId("changes").replaceChildren(...rows);
}

function choose(place) {
  state.chosen = place;
  byId("place-name").textContent = place.name === "{{ unnamed }}" ? content.words.name : [place.name, place.within].filter(Boolean).join(", ");
  const alerts = (places.length > 1 && place.alerts) || [];
  byId("place-alerts").replaceChildren(...alerts.map(([title, text]) => element("p", { class: "alert" }, element("b", {}, `${title}: `), text)));
  byId("place-summary").replaceChildren(...(places.length > 1 ? [verdict(place), describe(place)] : [place.said?.weeks ?? ""]));
  const flags = place.flags.map(([flag, lag, detail]) =>
    element("li", {}, element("b", {}, flag.replaceAll("_", " ")), `${lag ? `, ${shortDate(day(lag))}` : ""}: ${detail}`),
  );
  byId("flags").replaceChildren(...(flags.length ? flags : [element("li", {}, "None.")]));
  for (const area of document.querySelectorAll("#map a")) area.classList.toggle("chosen", area.dataset.place === place.code);
  const ofStore = byId("fared") ? [showChanges, drawFared, drawRevisions] : [];
  for (const show of [showWeeks, showDays, drawReports, drawSeason, drawCurve, drawRt, drawDelays, ...ofStore]) show(place);
  showTable();
}

function followAddress() {
  const linked = byCode.get(new URLSearchParams(location.hash.slice(1)).get("place"));
  choose(linked ?? leading);
  if (!linked) return;
  byId("place").scrollIntoView();
  byId("place-name").focus({ preventScroll: true });
}

function go(place) {
  if (location.hash !== address(place)) history.pushState(null, "", address(place));
  followAddress();
}

addEventListener("hashchange", followAddress);

// A link to a section leaves the address alone, so that it still names the place.
document.addEventListener("click", (event) => {
  const target = event.target.closest("a")?.getAttribute("href");
  if (!target?.startsWith("#") || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  const place = byCode.get(new URLSearchParams(target.slice(1)).get("place"));
  if (place) return go(place);
  const section = byId(target.slice(1));
  section.setAttribute("tabindex", -1);
  section.focus({ preventScroll: true });
  section.scrollIntoView();
});
