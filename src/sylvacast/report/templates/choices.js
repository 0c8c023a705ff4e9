// Redraws a chart for the reader's choice of measure, land, species and scenario. Names are only ever set as text.
"use strict";

const INK = "#1f2a24", GREY = "#66716b", FONT = "13px Helvetica, Arial, sans-serif";

function figures(value, digits, signDisplay = "auto") {
  return value.toLocaleString("en", { maximumSignificantDigits: digits, signDisplay }).replace("-", "−");
}

function changeInWords(course, scenario, name, years) {
  const [low, middle, high, chance] = course.changes[scenario];
  const signed = (value) => figures(value, 2, "exceptZero");
  if (!low && !high) return `${name}: no change by ${years.at(-1)}.`;
  const rise = chance > 99 ? "over 99" : chance < 1 ? "under 1" : Math.round(chance);
  return (
    `${name}: ${signed(middle)} ${course.unit} from ${years[0]} to ${years.at(-1)} ` +
    `(90% interval ${signed(low)} to ${signed(high)}). The chance of a rise is ${rise}%.`
  );
}

function drawErrors(plot, [years, estimates, errors], step) {
  const pen = plot.ctx;
  pen.save();
  Object.assign(pen, { strokeStyle: "#9aa39e", lineWidth: 1.3 * uPlot.pxRatio });
  pen.beginPath();
  years.forEach((year, at) => {
    const x = plot.valToPos(year, "x", true);
    pen.moveTo(x, plot.valToPos(Math.max(estimates[at] - errors[at], 0) * step, "y", true));
    pen.lineTo(x, plot.valToPos((estimates[at] + errors[at]) * step, "y", true));
  });
  pen.stroke();
  pen.restore();
}

// The first of the scenarios has its interval. The rest are medians.
function draw(holder, data, course, scenarios, names) {
  const [years, estimates, errors] = course.past;
  const scaled = (values) => values.map((value) => value * course.step);
  const value = (_, each) => (each == null ? "" : figures(each, 3));
  const tables = [[years, scaled(estimates)]];
  const series = [
    { label: "Year", value: (_, year) => (year == null ? "" : Math.round(year)) },
    { label: "Measured", value, stroke: INK, fill: INK, paths: () => null, points: { show: true, size: 6, fill: INK } },
  ];
  scenarios.forEach((scenario, position) => {
    const [low, middle, high] = course.paths[scenario].map(scaled);
    const stroke = data.colours[scenario], points = { show: false };
    tables.push(position ? [data.years, middle] : [data.years, high, low, middle]);
    const edge = { class: "edge", stroke: "#0000", spanGaps: true, points };
    if (!position) series.push(edge, edge);
    series.push({ label: names[scenario], value, stroke, width: position ? 2 : 3, spanGaps: true, points });
  });
  const axis = { stroke: GREY, font: FONT, ticks: { stroke: "#c5ccc7", width: 1, size: 5 } };
  const top = Math.max(...estimates.map((each, at) => each + errors[at]), 0) * course.step;
  const options = {
    width: holder.clientWidth,
    height: Math.min(390, Math.max(240, 0.66 * holder.clientWidth)),
    series,
    bands: scenarios.length ? [{ series: [2, 3], fill: `${data.colours[scenarios[0]]}2b` }] : [],
    scales: {
      x: { time: false, range: (_, first, last) => [first - 1, last + 0.5] },
      y: { range: (_, least, most) => [0, 1.08 * Math.max(most ?? 0, top) || 1] },
    },
    axes: [
      { ...axis, size: 30, grid: { show: false }, incrs: [1, 2, 5, 10, 20, 50, 100], values: (_, ticks) => ticks },
      { ...axis, size: 48, grid: { stroke: "#e9ece9", width: 1 }, values: (_, ticks) => ticks.map((each) => figures(each, 4)) },
    ],
    padding: [8, 16, 0, 0],
    cursor: { y: false, drag: { x: false, y: false }, points: { show: false } },
    hooks: { drawAxes: [(plot) => drawErrors(plot, course.past, course.step)] },
  };
  return new uPlot(options, uPlot.join(tables), holder);
}

function offerChoices(figure) {
  const data = JSON.parse(figure.querySelector("script").textContent);
  const [measure, land, taxon, scenario] = figure.querySelectorAll("select");
  const [heading, holder, note] = ["h4", ".canvas", ".note"].map((each) => figure.querySelector(each));
  const names = data.selects.Scenario.slice(1);
  const chosen = () => data.courses[[measure, land, taxon].map((each) => each.selectedIndex)];
  let plot;

  function show(event) {
    // Not every pair of a species and some land is in the page, so the other choice gives way.
    for (const other of [taxon, land]) if (!chosen() && other !== event?.target) other.selectedIndex = 0;
    const course = chosen(), one = scenario.selectedIndex - 1;
    plot?.destroy();
    plot = null;
    heading.textContent = course ? [course.title, course.unit].filter(Boolean).join(", ") : "";
    note.textContent = course ? `From ${data.plots[land.selectedIndex]}.` : "The plots have none of this.";
    if (!course) return;
    const every = course.paths.map((_, at) => at).slice(0, data.lines);
    const scenarios = one < 0 ? every : [...new Set([one, 0])];
    plot = draw(holder, data, course, scenarios, names);
    if (scenarios.length) note.prepend(`${changeInWords(course, scenarios[0], names[scenarios[0]], data.years)} `);
  }

  figure.classList.add("chosen");
  figure.addEventListener("change", show);
  show();
  new ResizeObserver(() => holder.clientWidth && holder.clientWidth !== plot?.width && requestAnimationFrame(() => show())).observe(holder);
}

document.querySelectorAll("figure.choices").forEach(offerChoices);

const unfold = document.querySelector("#unfold");
unfold.hidden = false;
unfold.addEventListener("click", () => {
  const open = unfold.textContent === "Open all";
  document.querySelectorAll("details").forEach((each) => (each.open = open));
  unfold.textContent = open ? "Close all" : "Open all";
});
