// The charts. Series differ in shape or dash as well as in colour.

const BLUE = "11, 92, 173";
const ORANGE = "179, 87, 11";
const GREY = "86, 96, 112";
const DASHES = ["dot", "dash", "dashdot", "longdash", "longdashdot"];

function draw(id, traces, yTitle, extra = {}) {
  const layout = {
    margin: { l: 8, r: 8, t: 8, b: 8 },
    font: { family: "system-ui, sans-serif", color: "#1c2430" },
    hovermode: "x unified",
    dragmode: false,
    showlegend: true,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
    xaxis: { type: "date", tickformat: "%e %b", hoverformat: "%a %e %b %Y", showgrid: false, automargin: true, nticks: 7 },
    yaxis: { title: { text: yTitle, standoff: 8 }, rangemode: "tozero", automargin: true, ...extra.yaxis },
    shapes: extra.shapes,
  };
  Plotly.react(id, traces, layout, { responsive: true, displayModeBar: false });
}

function line(name, x, y, colour, style = {}) {
  return { name, x, y, mode: "lines", line: { color: `rgb(${colour})`, width: 2.5, ...style } };
}

function band(x, low, high, colour, opacity) {
  const outline = { x: [...x, ...[...x].reverse()], y: [...high, ...[...low].reverse()] };
  const look = { fill: "toself", fillcolor: `rgba(${colour}, ${opacity})`, line: { width: 0 } };
  return { ...outline, ...look, mode: "lines", hoverinfo: "skip", showlegend: false };
}

function fan(name, x, bands, colour, style) {
  return [
    band(x, bands[LOW_90], bands[HIGH_90], colour, 0.14),
    band(x, bands[LOW_50], bands[HIGH_50], colour, 0.24),
    line(name, x, bands[MEDIAN], colour, style),
  ];
}

// The mean of each seven days that has any report, placed on the last of them, up to the newest report.
// A day without a count may be in the next one. Of any other value it is unknown.
function weekMeans(reports) {
  const newest = reports.findLastIndex((value) => value != null);
  return reports.map((_, index) => {
    const week = reports.slice(Math.max(0, index - 6), index + 1).filter((value) => value != null);
    const total = week.reduce((sum, value) => sum + value, 0);
    return index < 6 || index > newest || !week.length ? null : Number((total / (content.unit ? week.length : 7)).toPrecision(6));
  });
}

// One backlog or correction should not flatten the rest of the chart.
function heightOf(place) {
  const sorted = place.reports.filter((value) => value != null).sort((a, b) => a - b);
  const usual = sorted.length ? sorted[Math.floor(0.96 * (sorted.length - 1))] : 0;
  const nowcast = place.nowcast ? Math.max(...place.nowcast[HIGH_90]) : 0;
  const forecast = place.forecast ? Math.max(...place.forecast[HIGH_50]) : 0;
  return 1.08 * Math.max(content.unit ? 1e-6 : 1, Math.min(last(sorted) ?? 0, 1.6 * usual), nowcast, forecast);
}

function drawCurve(place) {
  const x = days(place.reports.length, -1);
  const top = heightOf(place);
  const beyond = x.map((_, index) => index).filter((index) => place.reports[index] > top || place.reports[index] < 0);
  const traces = [
    { name: "Reported", type: "bar", x, y: place.reports, marker: { color: "#c9cfd8" } },
    line("7-day mean", x, weekMeans(place.reports), GREY, { width: 1.3 }),
  ];
  if (beyond.length) {
    const above = beyond.map((index) => place.reports[index] > 0);
    traces.push({
      name: "Off the scale",
      mode: "markers",
      x: beyond.map((index) => x[index]),
      y: above.map((high) => (high ? 0.98 : 0.02) * top),
      marker: { symbol: above.map((high) => (high ? "triangle-up" : "triangle-down")), size: 9, color: "#1c2430" },
      hoverinfo: "skip",
    });
  }
  if (place.nowcast) traces.push(...fan("Nowcast", days(place.nowcast[MEDIAN].length, -1), place.nowcast, BLUE, { width: 3 }));
  if (place.forecast) {
    const ahead = place.forecast[MEDIAN].length;
    traces.push(...fan("Forecast of reports", days(ahead, ahead), place.forecast, ORANGE, { dash: "dot", width: 2 }));
  }
  draw("curve", traces, content.unit ?? "Cases per day", { yaxis: { range: [0, top] } });
}

function drawRt(place) {
  const [low, middle, high] = place.rt ?? [[], [], []];
  const x = days(middle.length, -1);
  const one = { type: "line", xref: "paper", x0: 0, x1: 1, y0: 1, y1: 1, line: { dash: "dash", width: 1 } };
  const yaxis = { range: [Math.min(0.8, ...low) - 0.05, Math.max(1.2, ...high) + 0.05] };
  draw("rt", [band(x, low, high, BLUE, 0.16), line("Rt, with its 90% interval", x, middle, BLUE)], "Rt", { shapes: [one], yaxis });
}

function drawRevisions(place) {
  const traces = place.earlier.map(({ age, counts }, index) =>
    line(shortDate(day(-age)), days(counts.length, -age - 1), counts, GREY, { width: 1.5, dash: DASHES[index] }),
  );
  if (place.nowcast) traces.push(line("Now", days(place.nowcast[MEDIAN].length, -1), place.nowcast[MEDIAN], BLUE));
  draw("revisions", traces, content.unit ?? "Cases per day");
  byId("revisions-note").textContent = place.earlier.length
    ? "Each grey line is the nowcast as it was published on that date."
    : "There is no earlier nowcast to compare with yet.";
}

function drawDelay() {
  if (!content.delay.length) {
    byId("delay-chart").replaceWith(element("p", {}, "Each place has its own delay; the relation delays holds them."));
    return;
  }
  const column = (name) => content.delay.map((row) => row[name]);
  const middle = { ...band(column("day"), column("low"), column("high"), BLUE, 0.16), name: "8 in 10 cases", showlegend: true };
  const yaxis = { range: [0, 1.15 * Math.max(1, ...column("high"))] };
  draw("delay-chart", [middle, line("Mean", column("day"), column("mean"), BLUE)], "Days", { yaxis });
}
