// How every chart is drawn, read and saved. Series differ in shape or dash as well as in colour.

const BLUE = "11, 92, 173";
const ORANGE = "179, 87, 11";
const GREY = "86, 96, 112";
const BARS = "#b6bdc8";
const DASHES = ["dot", "dash", "dashdot", "longdash", "longdashdot"];
const SYMBOLS = ["circle", "diamond", "square", "triangle-up"];
const narrow = innerWidth < 720;
const PRINTED_WIDTH = 680;

// Plotly reads a few HTML tags in any text.
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const isDay = (x) => typeof x === "string";
const longDate = (iso) => new Date(iso).toLocaleDateString("en-GB", { dateStyle: "medium", timeZone: "UTC" });

// For each day with a value, what every series has there. The pointer, a tap and the keyboard all read these.
function readings(traces, unit) {
  const days = new Map();
  for (const trace of traces.filter((own) => own.hoverinfo !== "skip")) {
    trace.x.forEach((x, index) => {
      const [y, bounds] = [trace.y[index], trace.customdata?.[index]];
      if (y == null) return;
      const written = (value) => value.toLocaleString("en", { maximumSignificantDigits: bounds ? 3 : 7 }) + unit;
      if (!days.has(x)) days.set(x, { x, y, lines: [isDay(x) ? longDate(x) : `${x} days`] });
      days.get(x).lines.push(`${trace.meta ?? trace.name}: ${written(y)}${bounds ? ` (${range(bounds, written)})` : ""}`);
    });
  }
  return [...days.values()].sort((a, b) => (a.x < b.x ? -1 : 1));
}

// Only one unseen series answers the pointer. Plotly would prefer a line's point to a nearer bar.
function hoverTrace(days, limits = [-Infinity, Infinity]) {
  const y = days.map((own) => Math.min(Math.max(own.y, limits[0]), limits[1]));
  const hovertext = days.map((own) => own.lines.map(plain).join("<br>"));
  return { x: days.map((own) => own.x), y, hovertext, hoverinfo: "text", mode: "markers", marker: { opacity: 0 }, showlegend: false };
}

function draw(id, traces, yaxis, marks = {}, xaxis = {}) {
  const [chart, shown] = [byId(id), traces.filter((trace) => trace.x.length)];
  if (!chart.readings) addControls(chart);
  Object.assign(chart, { readings: readings(shown, yaxis.ticksuffix ?? ""), cursor: null });
  chart.nextElementSibling.lastChild.textContent = "";
  const layout = {
    margin: { l: 8, r: 8, t: 8, b: 8 },
    font: { family: "system-ui, sans-serif", color: "#1c2430" },
    hovermode: "x",
    hoverdistance: -1,
    hoverlabel: { bgcolor: "#fff", bordercolor: "#566070", font: { color: "#1c2430" }, align: "left" },
    dragmode: false,
    barmode: "overlay",
    showlegend: true,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal", font: { size: narrow ? 10 : 12 } },
    xaxis: { type: "date", tickformat: "%e %b", hoverformat: "%a", showgrid: false, automargin: true, nticks: 8, visible: shown.length > 0, ...xaxis },
    yaxis: { rangemode: "tozero", automargin: true, tickformat: ",~g", ...yaxis, title: { text: plain(yaxis.title), standoff: 8 } },
    ...marks,
  };
  const silent = shown.map((trace) => ({ ...trace, name: plain(trace.name ?? ""), hoverinfo: "skip" }));
  Plotly.react(chart, [...silent, hoverTrace(chart.readings, yaxis.range)], layout, { responsive: true, displayModeBar: false });
}

function titleOf(chart) {
  const section = chart.closest("section");
  const headings = [...section.querySelectorAll("h2, h3")].filter((own) => own.compareDocumentPosition(chart) & Node.DOCUMENT_POSITION_FOLLOWING);
  return [...new Set([headings[0], last(headings)])].map((own) => own.textContent).join(": ");
}

// Under each chart stand a button that saves it, and the values that the arrow keys have reached.
function addControls(chart) {
  const [button, reading] = [element("button", {}, "Save as PNG"), element("span", { "aria-live": "polite" })];
  chart.after(element("p", { class: "controls screen-only" }, button, reading));
  for (const [name, value] of Object.entries({ tabindex: 0, role: "group", "aria-label": "Chart. The arrow keys read its values." })) {
    chart.setAttribute(name, value);
  }
  button.addEventListener("click", () => save(chart));
  chart.addEventListener("blur", () => Plotly.Fx.unhover(chart));
  chart.addEventListener("keydown", (event) => {
    const end = chart.readings.length - 1;
    const target = { ArrowLeft: (chart.cursor ?? end + 1) - 1, ArrowRight: (chart.cursor ?? -1) + 1, Home: 0, End: end }[event.key];
    if (target == null || end < 0 || event.altKey) return;
    event.preventDefault();
    chart.cursor = Math.min(Math.max(target, 0), end);
    reading.textContent = chart.readings[chart.cursor].lines.join(". ");
    Plotly.Fx.hover(chart, [{ curveNumber: chart.data.length - 1, pointNumber: chart.cursor }]);
  });
}

function save(chart) {
  const subtitle = [document.querySelector("h1").textContent, byId("simulated") ? "simulated data" : "", "ranges are 90% intervals"];
  const title = { text: plain(titleOf(chart)), subtitle: { text: plain(subtitle.filter(Boolean).join("; ")) }, x: 0.01, y: 0.95 };
  const layout = { ...chart.layout, title, margin: { l: 20, r: 20, t: 130, b: 20 }, font: { ...chart.layout.font, size: 16 } };
  const filename = `${titleOf(chart)} ${content.asOf}`.replace(/[^\p{L}\p{N}]+/gu, "-");
  Plotly.downloadImage({ data: chart.data, layout }, { format: "png", width: 1120, height: 630, scale: 1.5, filename });
}

// A chart keeps the screen's width on paper, unless it is drawn again.
const redrawAll = (width) => document.querySelectorAll(".js-plotly-plot").forEach((chart) => Plotly.relayout(chart, { width, autosize: !width }));
addEventListener("beforeprint", () => redrawAll(PRINTED_WIDTH));
addEventListener("afterprint", () => redrawAll(null));

const amounts = (span, top) => ({ title: unitOver(span), ticksuffix: suffix, ...(top && { range: [0, top] }) });

function line(name, x, y, colour, style = {}) {
  return { name, x, y, mode: "lines", line: { color: `rgb(${colour})`, width: 2.5, ...style } };
}

function band(x, low, high, colour, opacity) {
  const outline = { x: [...x, ...[...x].reverse()], y: [...high, ...[...low].reverse()] };
  const style = { fill: "toself", fillcolor: `rgba(${colour}, ${opacity})`, line: { width: 0 } };
  return { ...outline, ...style, mode: "lines", hoverinfo: "skip", showlegend: false };
}

function withBounds(trace, list) {
  return { ...trace, customdata: list.map((point) => point.values) };
}

function fan(name, list, colour, style) {
  const middle = withBounds(line(name, xs(list), ys(list, MEDIAN), colour, style), list);
  return [band(xs(list), ys(list, LOW), ys(list, HIGH), colour, 0.17), middle];
}

function whiskers(list, colour, thickness) {
  const reach = (entry) => list.map((point) => Math.abs(point.values[entry] - point.values[MEDIAN]));
  return { array: reach(HIGH), arrayminus: reach(LOW), color: `rgb(${colour})`, thickness, width: 0 };
}

function bars(name, list, entry, colour, step) {
  return { name, type: "bar", x: xs(list), y: ys(list, entry), width: 0.8 * step * 864e5, marker: { color: colour } };
}
