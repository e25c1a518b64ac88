// Draws each chart in the colours of the page, and again when the reader's colour scheme changes.
function draw() {
  const style = getComputedStyle(document.documentElement);
  const colour = (name) => style.getPropertyValue(name).trim();
  const axis = { gridcolor: colour("--line"), linecolor: colour("--line"), zeroline: false, automargin: true };
  for (const element of document.querySelectorAll("[data-figure]")) {
    const { data, layout } = JSON.parse(element.dataset.figure);
    const themed = {
      ...layout,
      xaxis: { ...axis, ...layout.xaxis, showgrid: false, showline: true },
      yaxis: { ...axis, ...layout.yaxis },
      font: { family: style.fontFamily, size: 13, color: colour("--muted") },
      paper_bgcolor: colour("--card"),
      plot_bgcolor: colour("--card"),
      margin: { l: 64, r: 12, t: 12, b: 48 },
      showlegend: true,
      legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom" },
      hoverlabel: { namelength: -1 },
    };
    Plotly.react(element, data, themed, { responsive: true, displayModeBar: false });
  }
}

draw();
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", draw);
