// The drawings: a chain's band, one target's place in its band, and a trade's payoff.

import { svg } from "./dom.js";

const MARGIN = { left: 56, right: 14, top: 12, bottom: 26 };

export const short = (value) => value.toLocaleString("en-US", { maximumSignificantDigits: 6 });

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
      y.ticks(44).map((tick) => [
        svg("line", { x1: MARGIN.left, x2: width - MARGIN.right, y1: y(tick), y2: y(tick) }),
        svg("text", { x: MARGIN.left - 8, y: y(tick) + 4, "text-anchor": "end" }, short(tick)),
      ]),
      x.ticks(80).map((tick) => svg("text", { x: x(tick), y: height - 7, "text-anchor": "middle" }, short(tick))),
    ),
    svg("g", {}, draw(x, y)),
  );
}

// Bids point up and asks point down, each with its tip on the price.
function mark(side, x, y, size) {
  const rise = (side === "bid" ? 1.6 : -1.6) * size;
  return svg("path", { class: side, d: `M${x} ${y}l${size} ${rise}h${-2 * size}z` });
}

const quotedSides = (target) => ["bid", "ask"].filter((side) => target[side] !== null);

// `centred` subtracts the middle of the band, without which a narrow band on a long chain is a mere line.
export function bandChart(targets, centred, width) {
  const level = (target, key) => target[key] - (centred ? (target.lower + target.upper) / 2 : 0);
  const levels = targets.flatMap((t) => ["lower", "upper", ...quotedSides(t)].map((key) => level(t, key)));
  const size = targets.length > 40 ? 2.5 : 4.5;
  return chart("Bounds and quotes against strike", width, 250, targets.map((t) => t.strike), levels, (x, y) => {
    const edge = (key) =>
      targets.flatMap((t) => (targets.length > 1 ? [0] : [-24, 24]).map((dx) => [x(t.strike) + dx, y(level(t, key))]));
    return [
      svg("polygon", { class: "band", points: [...edge("upper"), ...edge("lower").reverse()].join(" ") }),
      ["upper", "lower"].map((key) => svg("polyline", { class: "bound", points: edge(key).join(" ") })),
      targets.map((t) =>
        quotedSides(t).map((side) => [
          t.breached === side && svg("circle", { class: "ring", cx: x(t.strike), cy: y(level(t, side)), r: size + 7 }),
          mark(side, x(t.strike), y(level(t, side)), size),
        ]),
      ),
    ];
  });
}

export function gauge(target) {
  const x = scale(["lower", "upper", ...quotedSides(target)].map((key) => target[key]), 6, 134, 1e-9);
  return svg(
    "svg",
    { class: "gauge", viewBox: "0 0 140 16", "aria-hidden": "true" },
    svg("rect", { class: "band", x: x(target.lower), y: 4, width: Math.max(x(target.upper) - x(target.lower), 1), height: 8, rx: 2 }),
    quotedSides(target).map((side) => mark(side, x(target[side]), 8, 4)),
  );
}

export function payoffChart({ points, floor, axis }, width) {
  const profits = [0, floor, ...points.map(([, profit]) => profit)];
  return chart(`Profit against ${axis}`, width, 190, points.map(([price]) => price), profits, (x, y) => {
    const line = points.map(([price, profit]) => [x(price), y(profit)]);
    const [left, right] = [line[0][0], line.at(-1)[0]];
    return [
      svg("polygon", { class: "gain", points: [[left, y(0)], ...line, [right, y(0)]].join(" ") }),
      svg("line", { class: "zero", x1: left, x2: right, y1: y(0), y2: y(0) }),
      svg("polyline", { class: "profit", points: line.join(" ") }),
    ];
  });
}
