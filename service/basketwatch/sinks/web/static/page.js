// Polls the service and keeps the page current. The user's choices live in the address, to be bookmarked.

import { show } from "./dom.js";
import { alertsPanel, booksPanel, chainPanel, clock, statusPanel, ticketPanel } from "./panels.js";

const POLL_MS = 500;
const TIMEOUT_MS = 3000;

const part = (id) => document.getElementById(id);
const readChoice = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));

let screen = null;
let lost = false;
let placed;
let timer;
let latestRequest = 0;

function choose(change) {
  const entries = Object.entries({ ...readChoice(), ...change }).filter(([, value]) => value !== null);
  history.replaceState(null, "", `#${new URLSearchParams(entries)}`);
  poll();
}

async function poll() {
  clearTimeout(timer);
  const request = ++latestRequest;
  const answer = await fetch(`page/screen.json?${new URLSearchParams(readChoice())}`, { signal: AbortSignal.timeout(TIMEOUT_MS) })
    .then((response) => (response.ok ? response.json() : null))
    .catch(() => null);
  if (request !== latestRequest) return; // the user has chosen something else since
  timer = setTimeout(poll, POLL_MS);
  lost = answer === null;
  screen = answer ?? screen;
  draw();
}

function draw() {
  const down = Object.keys(screen?.connected ?? {}).filter((broker) => !screen.connected[broker]);
  let trouble = "";
  if (lost) trouble = `Lost the service; retrying.${screen ? ` What you see is from ${clock(screen.time)}.` : ""}`;
  else if (down.includes("mqtt")) trouble = "The service has lost its MQTT feed, and no quotes are arriving.";
  else if (down.includes("kafka")) trouble = "The service cannot reach Kafka. Alerts are kept until it can.";
  show(part("banner"), trouble);
  part("banner").hidden = !trouble;
  document.body.classList.toggle("lost", lost);
  document.title = `${lost ? "(lost) " : screen.open_count ? `(${screen.open_count}) ` : ""}basketwatch`;
  if (!screen) return;

  const choice = readChoice();
  const width = (id) => Math.max(part(id).clientWidth - 32, 240);
  show(part("status"), statusPanel(screen));
  show(part("books"), booksPanel(screen));
  show(part("chain"), chainPanel(screen, choice, width("chain")));
  show(part("alerts"), alertsPanel(screen));
  show(part("ticket"), ticketPanel(screen, choice, width("ticket")));
  placeStrikes();
}

// Once for each chain or alert that is chosen; after that the scrolling is the user's.
function placeStrikes() {
  const strikes = part("strikes");
  if (strikes && strikes.dataset.subject !== placed) strikes.scrollTop = part("start").offsetTop - strikes.clientHeight / 2;
  placed = strikes?.dataset.subject;
}

document.addEventListener("click", ({ target }) => {
  const button = target.closest("[data-choose]");
  if (button) choose(JSON.parse(button.dataset.choose));
});
document.addEventListener("change", ({ target }) => choose({ [target.name]: target.value }));
poll();
