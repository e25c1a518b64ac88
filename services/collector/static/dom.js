// Building the page. Strings only ever become text nodes, so nothing from the fleet is read as markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, className = "", ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

export function table(headings, rows) {
  const row = (tag, cells) => element("tr", "", ...cells.map((cell) => element(tag, "", cell)));
  const body = element("tbody", "", ...rows.map((cells) => row("td", cells)));
  return element("table", "", element("thead", "", row("th", headings)), body);
}

// Leaves equal text alone, which keeps a selection and keeps screen readers quiet.
export function write(node, text) {
  if (typeof node === "string") node = byId(node);
  if (node.textContent !== text) node.textContent = text;
  return node;
}

// `shares` maps each series to its fraction of the bar.
export function fillBar(bar, shares) {
  Object.entries(shares).forEach(([series, share], index) => {
    const part = bar.children[index] ?? bar.appendChild(element("i"));
    part.className = series;
    part.style.width = `${100 * Math.min(Math.max(share || 0, 0), 1)}%`;
  });
}

export function offer(select, names) {
  if (names.join("\n") === [...select.options].map((option) => option.value).join("\n")) return;
  const chosen = select.value;
  select.replaceChildren(...names.map((name) => new Option(name, name, false, name === chosen)));
}
