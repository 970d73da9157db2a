// Each part of the page, as a function of the service's screen and the user's choices.

import { bandChart, gauge, payoffChart, short } from "./charts.js";
import { chooser, html, table } from "./dom.js";

const SHARP = 1e-6;

function discounting({ discount, discount_range: range }) {
  if (!range) return `Discount ${short(discount)}`;
  return range[0] === 0 ? "Rate unknown" : `Discount ${range.map((end) => short(end)).join(" to ")}`;
}

export const clock = (time) => `${time.slice(11, 19)} UTC`;
const counted = (count, noun) => `${count.toLocaleString("en-US")} ${noun}${count === 1 ? "" : "s"}`;
const empty = (text) => html("p", { class: "empty" }, text);
const badge = (count) => count > 0 && html("span", { class: "badge", title: "Open alerts" }, count);
const chainOf = (underlying, type) => `${underlying} ${type}s`;
const closed = (alert) => alert.state === "resolved" || alert.state === "unknown";

export function statusPanel(screen) {
  return [
    Object.entries(screen.connected).map(([broker, up]) =>
      html("span", { class: up ? "link up" : "link down" }, `${broker === "mqtt" ? "MQTT" : "Kafka"} ${up ? "up" : "down"}`),
    ),
    html("span", {}, counted(screen.messages, "message")),
    html("span", { class: "link up live" }, clock(screen.time)),
  ];
}

export function booksPanel({ books, view }) {
  return books.map(([book, expiries]) => [
    html("h2", {}, book),
    expiries.length === 0 && html("p", { class: "faint" }, "No quotes"),
    expiries.map(({ expiry, quotes, open_alerts }) =>
      chooser(
        { book, expiry: expiry ?? "" },
        view?.book === book && view.expiry === expiry,
        {},
        html("span", {}, expiry ?? "No expiry", html("small", {}, counted(quotes, "quote"))),
        badge(open_alerts),
      ),
    ),
  ]);
}

export function chainPanel({ view, breaches }, choice, width) {
  if (!view) return empty("Waiting for quotes.");
  const gap = view.gap === null ? "tightening" : view.gap <= SHARP ? "sharp" : `within ${view.gap.toPrecision(2)} of sharp`;
  const heading = [
    html(
      "div",
      { class: "heading" },
      html("h2", {}, [view.book, view.expiry ?? ""].join(" ")),
      html("span", { class: "faint" }, discounting(view), view.targets.length > 0 && ` · bounds ${gap}`),
    ),
    html("div", {}, view.warnings.map((warning) => html("p", { class: "warning" }, warning))),
  ];
  const chains = chainsOf(view, breaches);
  if (chains.size === 0) return [heading, empty("No targets here: the quotes are watched for conflicts alone.")];

  const name = chains.has(choice.chain) ? choice.chain : [...chains.keys()][0];
  const centred = choice.centred === "yes";
  const tabs = [...chains].map(([chain, targets]) =>
    chooser({ chain }, chain === name, {}, chain, badge(targets.filter((target) => target.alert).length)),
  );
  const keys = [["band", "bounds"], ["bid", "bid"], ["ask", "ask"], ["ring", "breach"]];
  return [
    heading,
    html("div", { class: "tabs" }, tabs),
    bandChart(chains.get(name), centred, width),
    html(
      "div",
      { class: "legend" },
      keys.map(([kind, label]) => html("span", { class: `key ${kind}` }, label)),
      chooser({ centred: centred ? null : "yes" }, centred, {}, "Centre on the band"),
    ),
    html(
      "div",
      { class: "scroll", id: "strikes", "data-subject": [view.book, view.expiry, name, choice.alert] },
      strikeTable(chains.get(name), choice.alert),
    ),
  ];
}

// A breach is marked only where the service has proven one, never by comparing rounded numbers here.
function chainsOf(view, alerts) {
  const breaches = new Map(alerts.map((alert) => [JSON.stringify(alert.target.slice(0, 3)), alert]));
  const chains = new Map();
  for (const target of view.targets) {
    const alert = breaches.get(JSON.stringify([target.underlying, target.type, target.strike]));
    const name = chainOf(target.underlying, target.type);
    if (!chains.has(name)) chains.set(name, []);
    chains.get(name).push({ ...target, alert, breached: alert && (alert.target[3] === "upper" ? "bid" : "ask") });
  }
  for (const targets of chains.values()) targets.sort((a, b) => a.strike - b.strike);
  return chains;
}

function strikeTable(targets, chosenAlert) {
  // A long table opens at the chosen breach, else where the band is widest, which is near the money.
  const widest = targets.reduce((a, b) => (b.upper - b.lower > a.upper - a.lower ? b : a));
  const start = targets.find((target) => chosenAlert && target.alert?.id === chosenAlert) ?? widest;
  const largest = Math.max(...targets.map((target) => Math.abs(target.upper))) || 1;
  const decimals = Math.min(Math.max(3 - Math.floor(Math.log10(largest)), 2), 12);
  const cell = (target, key) =>
    html("td", { class: target.breached === key ? "number breach" : "number" }, target[key]?.toFixed(decimals).replace(/^-(?=[0.]*$)/, "") ?? "–");
  return table(
    [...["Strike", "Lower", "Bid", "Ask", "Upper"].map((title) => [title, "number"]), ["In the band", "wide"], [""]],
    targets.map((target) =>
      html(
        "tr",
        { class: target.alert && "breached", id: target === start && "start" },
        html("td", { class: "number" }, String(target.strike)),
        ["lower", "bid", "ask", "upper"].map((key) => cell(target, key)),
        html("td", { class: "wide" }, gauge(target)),
        html(
          "td",
          { class: "action" },
          target.alert &&
            chooser({ alert: target.alert.id, axis: null }, false, { class: "take" }, target.breached === "bid" ? "Sell" : "Buy"),
        ),
      ),
    ),
  );
}

export function alertsPanel({ open_count, open_alerts, recent_alerts, detail }) {
  const row = (alert) =>
    chooser(
      { alert: alert.id, axis: null, book: alert.book, expiry: alert.expiry ?? "", chain: alert.target && chainOf(...alert.target) },
      alert.id === detail?.alert.id,
      { class: `alert ${alert.kind}${closed(alert) ? " closed" : ""}` },
      html("span", { class: "title" }, alert.title, html("small", {}, [alert.book, alert.expiry ?? ""].join(" "))),
      html("span", { class: "number" }, html("small", {}, alert.profit ? "profit" : "edge"), alert.profit ?? alert.edge),
      html("span", { class: "number" }, closed(alert) ? alert.state : alert.size && [html("small", {}, "size"), alert.size]),
      html("span", { class: "number faint" }, alert.time.slice(11, 19)),
    );
  const unlisted = open_count - open_alerts.length;
  return [
    html("h2", {}, "Open alerts", badge(open_count)),
    html(
      "div",
      { class: "scroll", id: "open" },
      open_count ? open_alerts.map(row) : html("p", { class: "faint" }, "None."),
      unlisted > 0 && html("p", { class: "faint" }, `And ${unlisted} more.`),
    ),
    html("h2", {}, "Recently closed"),
    html("div", { class: "scroll", id: "recent" }, recent_alerts.length ? recent_alerts.map(row) : html("p", { class: "faint" }, "None.")),
  ];
}

export function ticketPanel({ detail }, choice, width) {
  const follow = choice.alert && chooser({ alert: null, axis: null }, false, { class: "follow" }, "Follow the first");
  if (!detail) return [empty(choice.alert ? "That alert is no longer listed." : "An alert's trade will appear here."), follow];
  const { alert, ticket, payoff } = detail;
  const sized = ticket.orders.some((order) => order.full_size);
  const state = closed(alert) ? `${alert.state}: ${alert.reason.replace("_", " ")}` : "open";
  const orders = ticket.orders.map((order) =>
    html(
      "tr",
      {},
      html("td", { class: `order ${order.action.toLowerCase()}` }, order.action),
      html("td", { class: "number" }, order.quantity),
      html("td", {}, order.contract),
      html("td", { class: "number" }, order.price),
      sized && html("td", { class: "number" }, order.full_size),
    ),
  );
  const header = [[""], ["Quantity", "number"], [`Contract (${counted(orders.length, "leg")})`], ["Price", "number"], [ticket.whole ? "Size shown" : "Full size", "number"]];
  const profit = html("p", { class: closed(alert) ? "least closed" : "least" }, ticket.profit);
  const axes = payoff.axes.map((axis) => html("option", { value: axis, selected: axis === payoff.axis && "" }, axis));
  return [
    html(
      "div",
      { class: "heading" },
      html("h2", {}, ticket.title),
      html("span", { class: closed(alert) ? "state" : `state ${alert.kind}` }, state),
    ),
    ticket.whole && profit,
    html("p", { class: "faint" }, `${ticket.book}, ${clock(alert.time)}. ${ticket.finding}`),
    html("div", {}, closed(alert) && html("p", { class: "warning" }, "This alert has closed. These are its last proven prices.")),
    html("div", { class: "scroll" }, table(header.slice(0, sized ? 5 : 4), orders)),
    !ticket.whole && profit,
    html("div", { class: "heading" }, html("h3", {}, "Payoff"), html("select", { name: "axis", "aria-label": "Payoff against" }, axes)),
    payoffChart(payoff, width),
    html("p", { class: "faint" }, payoff.caption),
    html("h3", {}, "Assumptions"),
    html("ul", {}, ticket.risks.map((text) => html("li", { class: "risk" }, text)), ticket.assumptions.map((text) => html("li", {}, text))),
    follow,
  ];
}
