// How high a place is: this season before the earlier ones, with the thresholds and the peak.

const LIMIT_COLOURS = { moderate: "#8a6d00", high: "#b3570b", "very high": "#8f1d1d" };

function course([name, first, values], index) {
  const x = values.map((_, week) => day(first - 7 * week));
  if (!index) return { ...line(name, x, values, BLUE, { width: 3 }), legendrank: 1 };
  return line(name, x, values, GREY, { width: 1.2, dash: DASHES[index - 1] });
}

// The likely week and height, with a line through it for the range of each.
function peakMarks({ weeks: [earliest, likely, latest], height }) {
  const [ink, middle] = ["28, 36, 48", height[MEDIAN]];
  const across = { ...line("", [day(earliest), day(latest)], [middle, middle], ink, { width: 1 }), hoverinfo: "skip", showlegend: false };
  const style = { mode: "markers", marker: { symbol: "diamond", size: 11, color: `rgb(${ink})` }, error_y: whiskers([{ values: height }], ink, 1) };
  return [across, { name: "Likely peak", x: [day(likely)], y: [middle], customdata: [height], ...style }];
}

function drawSeason(place) {
  byId("high-part").hidden = !place.expected;
  byId("high").replaceChildren(...(place.said?.high ?? []).map((text) => element("p", {}, text)));
  byId("season-part").hidden = !place.courses?.length;
  if (byId("season-part").hidden) return;
  const courses = place.courses.map(course);
  const coming = ahead(place);
  const ends = [courses[0].x[0], last([last(courses[0].x), ...xs(coming)].sort())];
  const limits = place.limits.map(([name, value, isSeasonal]) => {
    const style = { color: isSeasonal ? LIMIT_COLOURS[name] : "#5b2a86", width: 1.3, dash: isSeasonal ? "solid" : "dash" };
    const title = `${name}: ${isSeasonal ? total(value) : value.toLocaleString("en", { maximumSignificantDigits: 12 }) + suffix}`;
    return { name: title, x: ends, y: [value, value], mode: "lines", line: style, hoverinfo: "skip" };
  });
  const [spread, middle] = fan("Forecast", coming, ORANGE, { dash: "dot", width: 2 });
  const forecast = [spread, { ...middle, mode: "lines+markers", legendrank: 2 }];
  const traces = [...limits, ...courses.slice(1).map((own) => ({ ...own, legendrank: 3 })), ...forecast, courses[0], ...(place.peak ? peakMarks(place.peak) : [])];
  const top = 1.05 * Math.max(1e-9, place.peak?.height[HIGH] ?? 0, ...traces.flatMap((trace) => trace.y));
  draw("season", traces, amounts("week", top));
}
