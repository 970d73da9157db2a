// The drawings: a chain's band, one quote's place in its band, and a trade's payoff.

import { svg } from "./dom.js";
import { onAxis } from "./format.js";

const MARGIN = { left: 54, right: 10, top: 10, bottom: 22 };

function scale(values, from, to, padding) {
  let [low, high] = [Math.min(...values), Math.max(...values)];
  const room = (high - low) * padding || Math.abs(high) * 0.1 || 1;
  [low, high] = [low - room, high + room];
  const place = (value) => Math.round((from + ((value - low) / (high - low)) * (to - from)) * 10) / 10;
  place.ticks = (pixels) => {
    const rough = (high - low) / Math.max(Math.abs(to - from) / pixels, 2);
    const power = 10 ** Math.floor(Math.log10(rough));
    const step = power * [1, 2, 5, 10].find((factor) => factor * power * 1.3 >= rough);
    const first = Math.ceil(low / step);
    return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step + 0);
  };
  return place;
}

function chart(label, width, height, xs, ys, draw) {
  const x = scale(xs, MARGIN.left, width - MARGIN.right, 0.02);
  const y = scale(ys, height - MARGIN.bottom, MARGIN.top, 0.06);
  return svg(
    "svg",
    { class: "chart", viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": label },
    svg(
      "g",
      { class: "axes" },
      y.ticks(38).map((tick, _, ticks) => [
        svg("line", { x1: MARGIN.left, x2: width - MARGIN.right, y1: y(tick), y2: y(tick) }),
        svg("text", { x: MARGIN.left - 8, y: y(tick) + 4, "text-anchor": "end" }, onAxis(tick, ticks)),
      ]),
      x.ticks(80).map((tick, _, ticks) => svg("text", { x: x(tick), y: height - 5, "text-anchor": "middle" }, onAxis(tick, ticks))),
    ),
    svg("g", {}, draw(x, y)),
  );
}

// Bids point up and asks point down, each with its tip on the price.
function mark(side, x, y, size) {
  const rise = (side === "bid" ? 1.6 : -1.6) * size;
  return svg("path", { class: side, d: `M${x} ${y}l${size} ${rise}h${-2 * size}z` });
}

const quotedSides = (row) => ["bid", "ask"].filter((side) => row[side] !== undefined && !row.stale);
const boundSides = (row) => (row.upper === undefined ? [] : ["lower", "upper"]);

// The straight lines through these points, and on beyond their ends.
function through(points) {
  return (x) => {
    if (points.length < 2) return points[0]?.[1] ?? 0;
    const next = points.findIndex(([at]) => at >= x);
    const end = next < 0 ? points.length - 1 : Math.max(next, 1);
    const [[x0, y0], [x1, y1]] = [points[end - 1], points[end]];
    return y0 + ((y1 - y0) * (x - x0)) / (x1 - x0);
  };
}

// What a relative chart takes off: the middle of the band or, without one, the convex curve under the sound asks.
function baseline(rows) {
  const bounded = rows.filter((row) => row.upper !== undefined);
  if (bounded.length) return through(bounded.map((row) => [row.strike, (row.lower + row.upper) / 2]));
  const hull = [];
  for (const { strike, ask } of rows.filter((row) => quotedSides(row).includes("ask") && !row.faults?.ask)) {
    while (hull.length > 1 && through([hull.at(-2), [strike, ask]])(hull.at(-1)[0]) <= hull.at(-1)[1]) hull.pop();
    hull.push([strike, ask]);
  }
  return through(hull);
}

export function bandChart(rows, relative, width, height) {
  const base = relative ? baseline(rows) : () => 0;
  const level = (row, key) => row[key] - base(row.strike);
  const levels = rows.flatMap((row) => [...boundSides(row), ...quotedSides(row)].map((key) => level(row, key)));
  const bounded = rows.filter((row) => row.upper !== undefined);
  const faults = rows.filter((row) => row.faults).length;
  const size = rows.length > 60 ? 2.2 : rows.length > 20 ? 3.2 : 4.5;
  return chart("Bounds and quotes against strike", width, height, rows.map((row) => row.strike), levels.length ? levels : [0], (x, y) => {
    const edge = (key) => bounded.flatMap((row) => (bounded.length > 1 ? [0] : [-24, 24]).map((dx) => [x(row.strike) + dx, y(level(row, key))]));
    return [
      rows.filter((row) => row.leg).map((row) => svg("line", { class: "traded", x1: x(row.strike), x2: x(row.strike), y1: MARGIN.top, y2: height - MARGIN.bottom })),
      svg("polygon", { class: "band", points: [...edge("upper"), ...edge("lower").reverse()].join(" ") }),
      ["upper", "lower"].map((key) => svg("polyline", { class: "edge", points: edge(key).join(" ") })),
      rows
        .filter((row) => quotedSides(row).length === 2)
        .map((row) => svg("line", { class: "spread", x1: x(row.strike), x2: x(row.strike), y1: y(level(row, "bid")), y2: y(level(row, "ask")) })),
      rows.map((row) =>
        quotedSides(row).map((side) => [
          row.faults?.[side] && svg("circle", { class: "ring", cx: x(row.strike), cy: y(level(row, side)), r: size + (faults > 8 ? 2 : 6) }),
          mark(side, x(row.strike), y(level(row, side)), size),
        ]),
      ),
    ];
  });
}

export function gauge(row) {
  const x = scale([...boundSides(row), ...quotedSides(row)].map((key) => row[key]), 5, 75, 1e-9);
  return svg(
    "svg",
    { class: "gauge", viewBox: "0 0 80 16", "aria-hidden": "true" },
    svg("rect", { class: "band", x: x(row.lower), y: 5, width: Math.max(x(row.upper) - x(row.lower), 1), height: 6, rx: 2 }),
    quotedSides(row).map((side) => mark(side, x(row[side]), 8, 3.5)),
  );
}

// A price's range is far wider than the strikes traded, so only the part around the kinks is drawn.
function aroundTheKinks(points) {
  const slope = (index) => (points[index + 1][1] - points[index][1]) / (points[index + 1][0] - points[index][0]);
  const size = Math.max(...points.map(([, profit]) => Math.abs(profit))) / (points.at(-1)[0] - points[0][0]);
  const kinks = points.slice(1, -1).filter((_, index) => Math.abs(slope(index + 1) - slope(index)) > 1e-6 * size);
  if (kinks.length === 0) return points;
  const [first, last] = [kinks[0][0], kinks.at(-1)[0]];
  const room = (last - first) / 2 || Math.abs(first) / 5 || Infinity;
  const ends = [Math.max(first - room, points[0][0]), Math.min(last + room, points.at(-1)[0])];
  const [left, right] = ends.map((price) => [price, through(points)(price)]);
  return [left, ...kinks, right];
}

export function payoffChart(payoff, width) {
  const points = aroundTheKinks(payoff.points);
  const profits = [0, payoff.floor, ...points.map(([, profit]) => profit)].map((profit) => Number(profit.toFixed(9)));
  return chart(`Profit against ${payoff.axis}`, width, 170, points.map(([price]) => price), profits, (x, y) => {
    const line = points.map(([price, profit]) => [x(price), y(profit)]);
    const [left, right] = [line[0][0], line.at(-1)[0]];
    return [
      svg("polygon", { class: "gain", points: [[left, y(0)], ...line, [right, y(0)]].join(" ") }),
      svg("line", { class: "zero", x1: left, x2: right, y1: y(0), y2: y(0) }),
      svg("polyline", { class: "profit", points: line.join(" ") }),
    ];
  });
}
