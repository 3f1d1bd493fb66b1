// The charts of one place, and that of the delay over time.

// Every interval fits, but one backlog should not flatten the rest of the chart.
function heightOf(reports, estimates) {
  const sorted = [...reports].sort((a, b) => a - b);
  const usual = sorted[Math.floor(0.96 * (sorted.length - 1))] ?? 0;
  return 1.08 * Math.max(isCount ? 1 : 1e-9, Math.min(last(sorted) ?? 0, 1.6 * usual), ...ys(estimates, HIGH));
}

function offTheScale(reports, top) {
  const beyond = reports.filter((point) => point.values[0] > top || point.values[0] < 0);
  const symbol = ys(beyond).map((value) => (value > 0 ? "triangle-up" : "triangle-down"));
  const y = ys(beyond).map((value) => (value > 0 ? 0.98 : 0.02) * top);
  return { name: "Off the scale", mode: "markers", x: xs(beyond), y, marker: { symbol, size: 9, color: "#1c2430" }, hoverinfo: "skip" };
}

// A daily series' weeks are drawn as their daily means, on their middle days.
function perPeriod(list) {
  const [shift, rows] = content.step === 7 ? [0, 1] : [3, isMean ? 1 : 7];
  return list.map(({ lag, values }) => ({ lag: lag + shift, values: values.map((value) => Number((value / rows).toPrecision(4))) }));
}

const asPoints = (totals) => [...totals].map(([lag, total]) => ({ lag, values: [total] }));

// Shades the two weeks that the place's sentence is about. A weekly series' bars stand on their weeks' last days.
function shadedWeeks(place) {
  const edge = place.week - content.step / 2;
  const at = (lag) => new Date(Date.parse(content.asOf) - lag * 864e5).toISOString().slice(0, 16).replace("T", " ");
  const shown = [[place.expected, "Newest week", edge + 7, BLUE, "right"], [place.next, "Next", edge - 7, ORANGE, "left"]].filter(([band]) => band);
  const rectangle = { type: "rect", yref: "paper", y0: 0, y1: 1, x0: at(edge), line: { width: 0 }, layer: "below" };
  const label = { yref: "paper", y: 1, yanchor: "top", yshift: -10, x: at(edge), showarrow: false };
  return {
    shapes: shown.map(([, , end, colour]) => ({ ...rectangle, x1: at(end), fillcolor: `rgba(${colour}, 0.08)` })),
    annotations: shown.map(([, text, , colour, xanchor]) => ({ ...label, text, xanchor, font: { size: 11, color: `rgb(${colour})` } })),
  };
}

function drawReports(place) {
  const span = Math.max((content.step === 7 ? 180 : 84) / (narrow ? 2 : 1), (place.week ?? 0) + 28);
  const reports = within(points(place, "reports"), span);
  const [open, coming] = [within(settling(place), span), perPeriod(ahead(place))];
  const means = content.step === 7 ? [] : within(perPeriod(asPoints(weeks(place))), span);
  const top = Math.max(heightOf(ys(reports), [...open, ...coming]), 1.08 * Math.max(0, ...ys(means)));
  const settled = withBounds(bars("Will settle at", open, MEDIAN, `rgba(${BLUE}, 0.45)`, content.step), open);
  const [spread, middle] = fan("Forecast", coming, ORANGE, { dash: "dot", width: 2 });
  const traces = [
    { ...settled, error_y: whiskers(open, BLUE, 1), legendrank: 2 },
    { ...bars(isLevel ? "Measured" : "Reported so far", reports, 0, BARS, content.step), legendrank: 1 },
    line("7-day mean", xs(means), ys(means), GREY, { width: 1.5 }),
    offTheScale(reports, top),
    spread,
    { ...middle, mode: "lines+markers" },
  ];
  draw("reports", traces, amounts(period, top), reports.length && place.expected ? shadedWeeks(place) : {});
  byId("reports-note").textContent = [
    content.step === 7 ? "Each week is drawn on its last day." : "Each coming week is drawn as its daily mean, on its middle day.",
    content.step === 1 && !isMean && place.next ? `The next week's ${total(place.next[MEDIAN])} are ${amount(place.next[MEDIAN] / 7)} a day.` : "",
    open.length ? `The last ${period}s are still coming in: blue is what they should settle at, so a dip in grey alone is no fall.` : "",
  ].join(" ");
}

const drawCurve = (place) => drawInfections("curve", place);

function drawInfections(id, place) {
  if (isStacked(place)) return drawOnsets(id, place);
  const curve = levels(place);
  const listed = within(listedIn(place), curve[0]?.lag);
  const traces = [bars("Onsets listed so far", listed, 0, BARS, 1), ...fan(content.delayed ? "Infections" : "Smoothed", curve, BLUE)];
  draw(id, traces, amounts(period, heightOf(ys(listed), curve)));
}

function drawRt(place) {
  const rt = points(place, "rt");
  const one = { type: "line", xref: "paper", x0: 0, x1: 1, y0: 1, y1: 1, line: { dash: "dash", width: 1 } };
  const top = 1.02 * Math.max(1.2, ...ys(rt, HIGH));
  draw("rt", fan("Rt", rt, BLUE), { title: "Rt", tickformat: "", range: [Math.min(0.8, ...ys(rt, LOW)) - 0.05, top + 0.05] }, { shapes: [one] });
  byId("rt-meaning").textContent = place.flags.some(([flag]) => flag === "imported_cases")
    ? "It counts only those that were infected here, over the week up to each day. Below 1, they would die out without imported ones."
    : "Above 1, infections grow.";
}

// A forecast is judged by what was reported, so a week that still lacks much of its value is not counted yet.
function drawFared(place) {
  const [outcomes, settled] = [reportedWeeks(place), weeks(place)];
  const said = content.earlier.weeks.map((age) => points(place, `weeks ${age}`).filter((point) => outcomes.has(point.lag)));
  const traces = said.map((list, index) => {
    const own = withBounds(line(`Said ${shortDate(day(content.earlier.weeks[index]))}`, xs(list), ys(list, MEDIAN), ORANGE, { width: 1, dash: "dot" }), list);
    return { ...own, mode: "lines+markers", marker: { symbol: SYMBOLS[index], size: 8 }, error_y: whiskers(list, ORANGE, 1) };
  });
  const all = said.flat();
  const known = within(asPoints(outcomes), 21 + Math.max(newest, ...all.map((point) => point.lag)));
  draw("fared", [line("Reported", xs(known), ys(known), GREY), ...traces], amounts("week"));
  const counted = all.filter(({ lag }) => Math.abs(outcomes.get(lag) - settled.get(lag)) <= 0.05 * settled.get(lag));
  const held = counted.filter(({ lag, values }) => values[LOW] <= outcomes.get(lag) && outcomes.get(lag) <= values[HIGH]);
  byId("fared-note").textContent = [
    counted.length ? `Forecasts whose range holds what was reported: ${held.length} of ${counted.length}.` : "",
    counted.length < all.length ? `Not counted yet, since the week may still change by over 5%: ${all.length - counted.length}.` : "",
    all.length ? "Each was made before its week had ended." : "No earlier forecast's week has been reported yet.",
  ].join(" ").trim();
}

function drawRevisions(place) {
  const earlier = content.earlier.nowcast.map((age) => [age, levels(place, `nowcast ${age}`)]).filter(([, list]) => list.length);
  const traces = earlier.map(([age, list], index) => line(shortDate(day(age)), xs(list), ys(list), GREY, { width: 1.5, dash: DASHES[index] }));
  if (content.step === 7) for (const trace of traces) trace.mode = "lines+markers";
  const now = within(levels(place), Math.max(14, recent, ...earlier.map(([, list]) => list[0].lag)));
  draw("revisions", [...traces, line("Now", xs(now), ys(now, MEDIAN), BLUE)], amounts(period));
  byId("revisions-note").textContent = earlier.length
    ? "Each grey line is the nowcast as it was published on that date."
    : "There is no earlier nowcast to compare with yet.";
}

function drawDelay() {
  if (!content.delay.length) {
    byId("delay-chart").replaceWith(element("p", {}, "Each place has its own delay; the relation delays holds them."));
    return;
  }
  const column = (name) => content.delay.map((row) => row[name]);
  const middle = { ...band(column("day"), column("low"), column("high"), BLUE, 0.16), name: `8 in 10 ${content.words.things}`, showlegend: true };
  const yaxis = { title: "Days", range: [0, 1.15 * Math.max(1, ...column("high"))] };
  draw("delay-chart", [middle, line("Mean", column("day"), column("mean"), BLUE)], yaxis);
}
