// The head map, the accuracy curve and the field of free control. Names only ever become text nodes.

import { kindOf, wordFor } from "./common.js";

const WAYS = { left: [-1, 0], right: [1, 0], down: [0, -1], up: [0, 1] };

export function svg(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

export function drawHead(figure, electrodes) {
  const reach = Math.max(1, ...electrodes.map(({ place }) => Math.hypot(...place)));
  const points = electrodes.map(({ place }) => [(112 * place[0]) / reach, (-112 * place[1]) / reach]);
  const distances = points.flatMap(([x, y], i) => points.slice(0, i).map(([u, v]) => Math.hypot(x - u, y - v)));
  const r = Math.max(4, Math.min(12, 0.48 * Math.min(...distances)));
  const marks = electrodes.map((electrode, i) => {
    const kind = kindOf(electrode);
    const shape = kind === "bad"
      ? svg("rect", { x: -0.9 * r, y: -0.9 * r, width: 1.8 * r, height: 1.8 * r, transform: "rotate(45)" })
      : svg("circle", { r });
    const attributes = { class: `electrode ${kind}`, transform: `translate(${points[i]})`, "font-size": 0.72 * r };
    const title = svg("title", {}, `${electrode.name}: ${electrode.state}`);
    return svg("g", attributes, title, shape, svg("text", {}, electrode.name));
  });
  figure.replaceChildren(
    svg("path", { class: "outline", d: "M-16 -127L0 -146L16 -127" }),
    ...[-131, 131].map((cx) => svg("ellipse", { class: "outline", cx, rx: 9, ry: 22 })),
    svg("circle", { class: "outline", r: 130 }),
    ...marks,
  );
}

export function drawCurve(figure, { curve, chance }) {
  const [left, right] = [56, 505];
  const x = (i) => left + ((right - left) * i) / Math.max(1, curve.length - 1);
  const y = (share) => 325 - 310 * share;
  const points = (column) => curve.map((row, i) => `${x(i)},${y(row[column])}`);
  const level = (kind, share) => svg("line", { class: kind, x1: left, x2: right, y1: y(share), y2: y(share) });
  const every = [1, 2, 5, 10, 20, 50, 100].find((step) => curve.length <= 8 * step) ?? 500;
  figure.replaceChildren(
    ...[0, 25, 50, 75, 100].flatMap((n) => [level("grid", n / 100), svg("text", { x: 25, y: y(n / 100) }, `${n} %`)]),
    ...curve.flatMap((_, i) => ((i + 1) % every ? [] : [svg("text", { x: x(i), y: 342 }, `${i + 1}`)])),
    svg("text", { x: (left + right) / 2, y: 366 }, "Trials"),
    svg("polygon", { class: "band", points: [...points(1), ...points(2).reverse()].join(" ") }),
    level("chance", chance),
    svg("text", { class: "chance-label", x: right, y: y(chance) + 14 }, "chance"),
    svg("polyline", { class: "line", points: points(0).join(" ") }),
  );
}

export function drawField(figure, ways, { position, target, command }) {
  const isFlat = Object.values(ways).every((way) => WAYS[way][1] === 0);
  const at = ([x, y]) => [x * (isFlat ? 300 : 190), -y * 190];
  if (!figure.firstChild) {
    figure.setAttribute("viewBox", isFlat ? "-400 -70 800 160" : "-400 -250 800 510");
    for (const [name, way] of Object.entries(ways)) {
      const [x, y] = at(WAYS[way]);
      figure.prepend(svg("line", { class: "track", x2: x, y2: y }));
      figure.append(svg("text", { x, y: y + (y < 0 ? -48 : 50) }, wordFor(name)));
    }
    figure.append(svg("circle", { id: "ring", r: 27 }), svg("circle", { id: "ball", r: 19 }));
  }
  const [ring, ball] = ["#ring", "#ball"].map((id) => figure.querySelector(id));
  const move = (node, [x, y]) => (node.style.transform = `translate(${x}px, ${y}px)`);
  ring.toggleAttribute("hidden", !target);
  if (target) move(ring, at(WAYS[ways[target]]));
  move(ball, at(position));
  ball.classList.toggle("moving", command !== null);
}
