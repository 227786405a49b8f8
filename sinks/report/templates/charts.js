// Puts a chart that can be explored in place of each static one, once it comes near the screen.
"use strict";
(() => {
  const DAY = 864e5;
  const SYMBOLS = { notice: "diamond", revision: "x" };
  const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
  const axis = (index) => (index ? `y${index + 1}` : "y");
  // With room for the marks on the latest observation.
  const span = (first, last, at) => [at(first), at(last + Math.round((last - first) / 100))];

  function traces(data, at) {
    const x = data.days.map(at);
    const line = (y, name, index, style, format) => ({
      x, y, name, yaxis: axis(index), mode: "lines", line: style, hovertemplate: `%{y:${format}}`,
    });
    // Shades are traces, since shapes cannot be hatched. They lie on an axis of their own, behind every panel.
    const shades = ["watch", "warning", "fall"].map((grade) => {
      const own = data.spans.filter((span) => span[2] === grade);
      return {
        x: own.flatMap(([a, b]) => [at(a), at(a), at(b), at(b), at(a), null]),
        y: own.flatMap(() => [0, 1, 1, 0, 0, null]),
        mode: "lines", line: { width: 1, color: colour(grade) }, fill: "toself", fillcolor: colour(grade), hoverinfo: "skip",
        fillpattern: {
          shape: { watch: "", warning: ".", fall: "/" }[grade], size: 6, solidity: grade === "fall" ? 0.15 : 0.06,
          bgcolor: colour(grade), fgcolor: colour(grade === "fall" ? "down" : "red"),
        },
      };
    });
    return [
      ...shades,
      ...data.panels.flatMap((panel, i) => [
        line(panel.line, panel.label, i + 1, { color: colour("ink"), width: 1.3 }, panel.threshold ? ".4f" : ",.12~r"),
        ...(panel.threshold ? [line(panel.threshold, "Threshold", i + 1, { color: colour("red"), width: 1.5, dash: "dash" }, ".4f")] : []),
      ]),
      ...Object.entries(data.marks).map(([kind, marks]) => ({
        x: marks.map((mark) => at(mark[0])), y: marks.map((mark) => mark[1]), text: marks.map((mark) => mark[2]),
        yaxis: "y2", mode: "markers", hovertemplate: "%{text}<extra></extra>",
        marker: { symbol: SYMBOLS[kind], size: 8, color: colour("mark"), line: { color: colour("paper"), width: 1 } },
      })),
    ];
  }

  function layout(data, at) {
    const count = data.panels.length, unit = 1 / (count + 0.4);
    const found = {
      margin: { l: 54, r: 10, t: 6, b: 26 }, showlegend: false, dragmode: "zoom", annotations: [],
      paper_bgcolor: colour("paper"), plot_bgcolor: "rgba(0,0,0,0)", font: { color: colour("soft"), family: "system-ui, sans-serif", size: 12 },
      hovermode: "x unified", hoversubplots: "axis", hoverdistance: 6,
      hoverlabel: { bgcolor: colour("paper"), font: { color: colour("ink") }, namelength: -1 },
      grid: { rows: count + 1, columns: 1 },
      xaxis: {
        type: data.dated ? "date" : "linear", hoverformat: data.dated ? "%Y-%m-%d" : "d", anchor: axis(count), showgrid: false,
        range: span(data.days[0], data.days.at(-1), at), linecolor: colour("soft"), spikethickness: 1, spikecolor: colour("soft"), zeroline: false,
      },
      yaxis: { domain: [0, 1], range: [0, 1], visible: false, fixedrange: true },
    };
    data.panels.forEach((panel, i) => {
      const top = 1 - (i ? (i + 0.4) * unit : 0), bottom = Math.max(0, 1 - (i + 1.4) * unit);
      found[`yaxis${i + 2}`] = {
        domain: [bottom, top - 0.17 * unit], type: panel.log ? "log" : "linear", fixedrange: true, zeroline: false,
        gridcolor: colour("grid"), nticks: 6, tickformat: ",~r", minorloglabels: "complete", automargin: true,
      };
      found.annotations.push({
        text: `<b>${panel.title}</b>`, xref: "paper", yref: "paper", x: 0, y: top - 0.17 * unit, xanchor: "left", yanchor: "bottom",
        showarrow: false, bgcolor: colour("paper"), font: { color: colour("ink") },
      });
    });
    return found;
  }

  // Each panel's scale follows what is in view.
  function refit(plot, data) {
    const { range, r2l } = plot._fullLayout.xaxis;
    const [low, high] = range.map((end) => r2l(end) / (data.dated ? DAY : 1));
    const ranges = {};
    data.panels.forEach((panel, i) => {
      const shown = [panel.line, panel.threshold || []]
        .flatMap((values) => values.filter((y, n) => y !== null && data.days[n] >= low && data.days[n] <= high))
        .map((y) => (panel.log ? Math.log10(y) : y));
      if (!shown.length) return;
      const least = shown.reduce((a, b) => Math.min(a, b)), most = shown.reduce((a, b) => Math.max(a, b));
      const margin = (most - least) * 0.06 || 1;
      ranges[`yaxis${i + 2}.range`] = [least - margin, most + margin];
    });
    return Plotly.relayout(plot, ranges);
  }

  async function draw(figure) {
    const data = JSON.parse(figure.querySelector("script").textContent);
    const at = (day) => (data.dated ? new Date(day * DAY).toISOString().slice(0, 10) : day);
    const plot = figure.querySelector(".live");
    plot.style.height = `${Math.max(figure.querySelector(".still").offsetHeight, 170 * data.panels.length)}px`;
    figure.classList.add("explorable");
    const render = () => Plotly.react(plot, traces(data, at), layout(data, at), { displayModeBar: false, responsive: true, doubleClick: "reset", showTips: false });
    await render();
    plot.on("plotly_relayout", (change) => Object.keys(change).some((key) => key.startsWith("xaxis")) && refit(plot, data));
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", render);
    for (const button of figure.querySelectorAll("button")) {
      const last = data.days.at(-1), first = Math.max(data.days[0], last - button.dataset.days);
      button.addEventListener("click", () => Plotly.relayout(plot, { "xaxis.range": span(first, last, at) }));
    }
  }

  const watcher = new IntersectionObserver((entries) => {
    for (const entry of entries.filter((one) => one.isIntersecting)) {
      watcher.unobserve(entry.target);
      draw(entry.target);
    }
  }, { rootMargin: "300px" });
  document.querySelectorAll("figure.chart").forEach((figure) => watcher.observe(figure));
})();
