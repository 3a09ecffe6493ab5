// Draws the layers of webmap.py. Text from the data only ever becomes a text node.
"use strict";

const map = L.map("map", {
  crs: L.CRS.Simple,
  renderer: L.canvas({ tolerance: 1 }),
  attributionControl: false,
  scrollWheelZoom: false,
  minZoom: -17,
  maxZoom: 0,
  zoomSnap: 0,
});

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

function vertices(steps) {
  const found = [];
  for (let i = 0, x = 0, y = 0; i < steps.length; i += 2) {
    found.push([(y += steps[i + 1]), (x += steps[i])]);
  }
  return found;
}

function shape(layer, row) {
  const colour = layer.shades[layer.shade[row]][1];
  const paths = layer.paths[row].map(vertices);
  const style = {
    color: layer.edge ?? colour,
    weight: layer.width,
    fill: colour !== null,
    fillColor: colour,
    fillOpacity: layer.opacity,
    interactive: colour !== null,
    radius: layer.size / 2,
    smoothFactor: 0.3,
  };
  if (layer.dimension[row] === 2) return [L.polygon(paths, style)];
  if (layer.dimension[row] === 1) return [L.polyline(paths, { ...style, color: colour, weight: 2, fill: false })];
  return paths.map(([place]) => L.circleMarker(place, style));
}

function showValues(layer, row, place) {
  const lines = layer.columns.map(([name, texts]) => element("tr", element("th", name), element("td", texts[row])));
  const table = element("table", element("caption", layer.title), ...lines);
  table.className = "facts";
  L.popup({ minWidth: 170, maxWidth: 280, maxHeight: 280 }).setLatLng(place).setContent(table).openOn(map);
}

function drawn(layer) {
  const parts = [];
  if (layer.picture) {
    const corners = layer.picture.corners.map(([x, y]) => [y, x]);
    parts.push(L.imageOverlay(layer.picture.image, corners, { pane: "tilePane" }));
  }
  layer.paths.forEach((_, row) => {
    for (const part of shape(layer, row)) {
      parts.push(part.on("click", (event) => showValues(layer, row, event.latlng)));
    }
  });
  const dot = { radius: 2.5, color: "white", weight: 0.5, fillColor: "black", fillOpacity: 1, interactive: false };
  for (const [x, y] of layer.dots) parts.push(L.circleMarker([y, x], dot));
  return L.featureGroup(parts);
}

function legendEntry(label, colour, edge, round) {
  const swatch = element("i");
  Object.assign(swatch.style, { background: colour ?? "none", borderColor: colour ? "" : edge });
  swatch.classList.toggle("dot", round);
  return element("span", swatch, label);
}

function legendLine(layer, checkbox) {
  const round = layer.dimension[0] === 0;
  const entries = layer.legend.map((place) => legendEntry(...layer.shades[place], layer.edge, round));
  if (layer.dots.length) entries.push(legendEntry("Initial unit", "black", null, true));
  const unnamed = !layer.title.toLowerCase().includes(layer.variable.toLowerCase());
  return element("div", element("label", checkbox, " ", layer.title, unnamed ? `: ${layer.variable}` : ""), ...entries);
}

// Thousands of dots would hide the map, so they are small until the reader zooms in.
function sizeDots() {
  const magnified = 2 ** (map.getZoom() - openingZoom);
  groups.forEach((group) => {
    const dots = group.getLayers().filter((part) => part instanceof L.CircleMarker);
    const room = Math.max((100 * magnified) / Math.sqrt(dots.length), 0.8);
    for (const dot of dots) {
      dot.fullRadius ??= dot.getRadius();
      dot.setRadius(Math.min(dot.fullRadius, room));
    }
  });
}

const layers = JSON.parse(document.getElementById("map-data").textContent);
const groups = layers.map(drawn);
const checkboxes = layers.map(({ shown }) => Object.assign(element("input"), { type: "checkbox", checked: shown }));

// All are added afresh, so that a layer that is switched back on keeps its place in the stack.
function showChosen() {
  groups.forEach((group) => group.remove());
  groups.forEach((group, place) => checkboxes[place].checked && group.addTo(map));
}

const legend = document.getElementById("legend");
legend.append(...layers.map((layer, place) => legendLine(layer, checkboxes[place])));
legend.addEventListener("change", showChosen);
map.fitBounds(L.featureGroup(groups).getBounds(), { padding: [12, 12] });
if (layers[0].metres) {
  // Leaflet's scale bar asks the map for distances, which must be in metres.
  map.distance = (from, to) => layers[0].metres * L.CRS.Simple.distance(from, to);
  L.control.scale({ imperial: false }).addTo(map);
}
const openingZoom = map.getZoom();
map.on("zoomend", sizeDots);
// The wheel scrolls the page until the reader has clicked the map.
map.once("focus", () => map.scrollWheelZoom.enable());
sizeDots();
showChosen();
