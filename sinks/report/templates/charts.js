// Puts an interactive chart in place of each static one, once it comes near the screen.
"use strict";
(() => {
  const MS_PER_DAY = 864e5;
  const MARK_SYMBOLS = { notice: "diamond", revision: "x" };
  const HATCHING = {
    untested: { shape: "x", solidity: 0.1, colour: "hatch" },
    watch: { shape: "", solidity: 0.06, colour: "red" },
    warning: { shape: ".", solidity: 0.06, colour: "red" },
    fall: { shape: "/", solidity: 0.15, colour: "down" },
  };
  const PLOTLY_CONFIG = { displayModeBar: false, responsive: true, doubleClick: "reset", showTips: false };
  const MIN_PANEL_PIXELS = 170;
  // These two are shares of a panel's usual height.
  const FIRST_PANEL_EXTRA = 0.4;
  const TITLE_HEIGHT = 0.17;

  // Plotly's first y axis holds the shading behind all the panels, so the panels' axes count from 2.
  const axisId = (panelIndex) => `y${panelIndex + 2}`;
  const axisKey = (panelIndex) => `yaxis${panelIndex + 2}`;

  // Returns a colour from style.css, which follows the light or dark scheme.
  const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

  // Returns what `chart_data` in plotly.py wrote, with names for the fields of its spans and marks.
  function readData(figure) {
    const data = JSON.parse(figure.querySelector("script").textContent);
    data.spans = data.spans.map(([first, last, grade]) => ({ first, last, grade }));
    for (const [kind, marks] of Object.entries(data.marks)) {
      data.marks[kind] = marks.map(([day, value, tooltip]) => ({ day, value, tooltip }));
    }
    return data;
  }

  // Returns a day as Plotly takes it: an ISO date, or a row number.
  function toX(data, day) {
    return data.dated ? new Date(day * MS_PER_DAY).toISOString().slice(0, 10) : day;
  }

  // Returns the range from `first` to the latest observation, with room for the marks on that observation.
  function rangeFrom(data, first) {
    const last = data.days.at(-1);
    const room = Math.round((last - first) / 100);
    return [toX(data, first), toX(data, last + room)];
  }

  // The shading is a trace, since Plotly cannot hatch a shape. A null ends each rectangle.
  function shadingTrace(data, grade) {
    const x = [];
    const y = [];
    for (const span of data.spans.filter((span) => span.grade === grade)) {
      const left = toX(data, span.first);
      const right = toX(data, span.last);
      x.push(left, left, right, right, left, null);
      y.push(0, 1, 1, 0, 0, null);
    }
    const hatching = HATCHING[grade];
    return {
      x,
      y,
      mode: "lines",
      line: { width: 1, color: colour(grade) },
      fill: "toself",
      fillcolor: colour(grade),
      hoverinfo: "skip",
      fillpattern: {
        shape: hatching.shape,
        size: 6,
        solidity: hatching.solidity,
        bgcolor: colour(grade),
        fgcolor: colour(hatching.colour),
      },
    };
  }

  function panelTraces(panel, panelIndex, x) {
    const numberFormat = panel.threshold ? ".4f" : ",.12~r";
    const shared = { x, yaxis: axisId(panelIndex), mode: "lines", hovertemplate: `%{y:${numberFormat}}` };
    const lines = [{ ...shared, y: panel.line, name: panel.label, line: { color: colour("ink"), width: 1.3 } }];
    if (panel.threshold) {
      const dashed = { color: colour("red"), width: 1.5, dash: "dash" };
      lines.push({ ...shared, y: panel.threshold, name: "Threshold", line: dashed });
    }
    if (panel.firstSeen) {
      lines.unshift({ ...shared, y: panel.firstSeen, name: "As first seen", line: { color: colour("down"), width: 1.3 } });
    }
    return lines;
  }

  function markTrace(data, kind) {
    const marks = data.marks[kind];
    return {
      x: marks.map((mark) => toX(data, mark.day)),
      y: marks.map((mark) => mark.value),
      text: marks.map((mark) => mark.tooltip),
      yaxis: axisId(0),
      mode: "markers",
      hovertemplate: "%{text}<extra></extra>",
      marker: { symbol: MARK_SYMBOLS[kind], size: 8, color: colour("mark"), line: { color: colour("paper"), width: 1 } },
    };
  }

  function buildTraces(data) {
    const x = data.days.map((day) => toX(data, day));
    return [
      ...Object.keys(HATCHING).map((grade) => shadingTrace(data, grade)),
      ...data.panels.flatMap((panel, index) => panelTraces(panel, index, x)),
      ...Object.keys(data.marks).map((kind) => markTrace(data, kind)),
    ];
  }

  // Returns the bottom and top of a panel's plot, below its title, as shares of the chart's height.
  function panelDomain(panelIndex, panelCount) {
    const height = 1 / (panelCount + FIRST_PANEL_EXTRA);
    const titleTop = panelIndex === 0 ? 1 : 1 - (panelIndex + FIRST_PANEL_EXTRA) * height;
    const bottom = Math.max(0, 1 - (panelIndex + (1 + FIRST_PANEL_EXTRA)) * height);
    return { bottom, top: titleTop - TITLE_HEIGHT * height };
  }

  // A long series has too many values to pass as arguments.
  const extent = (numbers) => [numbers.reduce((a, b) => Math.min(a, b)), numbers.reduce((a, b) => Math.max(a, b))];

  // Returns round values between two powers of ten. Plotly would label every digit, and those labels overprint.
  function logTicks(low, high) {
    const decades = high - low;
    if (decades <= 0.7) {
      const range = 10 ** high - 10 ** low || 1;
      const unit = 10 ** Math.floor(Math.log10(range));
      const step = range > 5 * unit ? 2 * unit : unit / (range > 2 * unit ? 1 : 2);
      return Array.from({ length: 6 }, (_, count) => (Math.ceil(10 ** low / step) + count) * step);
    }
    const multiples = decades > 2.5 ? [1] : [1, 2, 5];
    const ticks = [];
    for (let power = Math.floor(low); power <= high; power += Math.ceil(decades / 7)) {
      ticks.push(...multiples.map((multiple) => multiple * 10 ** power));
    }
    return ticks;
  }

  function buildLayout(data) {
    const panelCount = data.panels.length;
    const layout = {
      margin: { l: 54, r: 10, t: 6, b: 26 },
      showlegend: false,
      dragmode: "zoom",
      annotations: [],
      paper_bgcolor: colour("paper"),
      plot_bgcolor: "rgba(0,0,0,0)",
      font: { color: colour("soft"), family: "system-ui, sans-serif", size: 12 },
      hovermode: "x unified",
      hoversubplots: "axis",
      hoverdistance: 6,
      hoverlabel: { bgcolor: colour("paper"), font: { color: colour("ink") }, namelength: -1 },
      grid: { rows: panelCount + 1, columns: 1 },
      xaxis: {
        type: data.dated ? "date" : "linear",
        hoverformat: data.dated ? "%Y-%m-%d" : "d",
        anchor: axisId(panelCount - 1),
        showgrid: false,
        range: rangeFrom(data, data.days[0]),
        linecolor: colour("soft"),
        spikethickness: 1,
        spikecolor: colour("soft"),
        zeroline: false,
      },
      yaxis: { domain: [0, 1], range: [0, 1], visible: false, fixedrange: true },
    };
    data.panels.forEach((panel, index) => {
      const { bottom, top } = panelDomain(index, panelCount);
      layout[axisKey(index)] = {
        domain: [bottom, top],
        type: panel.log ? "log" : "linear",
        fixedrange: true,
        zeroline: false,
        gridcolor: colour("grid"),
        nticks: 6,
        tickformat: ",~r",
        tickvals: panel.log ? logTicks(...extent(panel.line.filter((value) => value !== null).map(Math.log10))) : null,
        automargin: true,
      };
      layout.annotations.push({
        text: `<b>${panel.title}</b>`,
        xref: "paper",
        yref: "paper",
        x: 0,
        y: top,
        xanchor: "left",
        yanchor: "bottom",
        showarrow: false,
        bgcolor: colour("paper"),
        font: { color: colour("ink") },
      });
    });
    return layout;
  }

  // Fits each panel's scale to the values that are in view.
  function rescalePanels(plot, data) {
    const { range, r2l: toNumber } = plot._fullLayout.xaxis;
    const unitsPerDay = data.dated ? MS_PER_DAY : 1;
    const [firstDay, lastDay] = range.map((end) => toNumber(end) / unitsPerDay);
    const isInView = (value, row) => value !== null && data.days[row] >= firstDay && data.days[row] <= lastDay;
    const ranges = {};
    data.panels.forEach((panel, index) => {
      const values = [panel.line, panel.threshold || [], panel.firstSeen || []].flatMap((line) => line.filter(isInView));
      if (values.length === 0) return;
      const positions = panel.log ? values.map(Math.log10) : values;
      const [low, high] = extent(positions);
      if (panel.log) ranges[`${axisKey(index)}.tickvals`] = logTicks(low, high);
      const margin = (high - low) * 0.06 || 1;
      ranges[`${axisKey(index)}.range`] = [low - margin, high + margin];
    });
    return Plotly.relayout(plot, ranges);
  }

  async function draw(figure) {
    const data = readData(figure);
    const plot = figure.querySelector(".live");
    const staticHeight = figure.querySelector(".still").offsetHeight;
    plot.style.height = `${Math.max(staticHeight, MIN_PANEL_PIXELS * data.panels.length)}px`;
    figure.classList.add("explorable");

    const render = () => Plotly.react(plot, buildTraces(data), buildLayout(data), { ...PLOTLY_CONFIG });
    await render();
    plot.on("plotly_relayout", (change) => {
      const timeRangeChanged = Object.keys(change).some((key) => key.startsWith("xaxis"));
      if (timeRangeChanged) rescalePanels(plot, data);
    });
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", render);
    for (const button of figure.querySelectorAll("button")) {
      const first = Math.max(data.days[0], data.days.at(-1) - button.dataset.days);
      button.addEventListener("click", () => Plotly.relayout(plot, { "xaxis.range": rangeFrom(data, first) }));
    }
  }

  function drawThoseNearTheScreen(entries) {
    for (const entry of entries) {
      if (!entry.isIntersecting) continue;
      observer.unobserve(entry.target);
      draw(entry.target);
    }
  }

  const observer = new IntersectionObserver(drawThoseNearTheScreen, { rootMargin: "300px" });
  document.querySelectorAll("figure.chart").forEach((figure) => observer.observe(figure));
})();
