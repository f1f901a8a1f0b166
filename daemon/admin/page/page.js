// Draws the status page from /status and /sessions. Names come from configs and from other gateways, so every value
// enters the page as a text node, and never as markup.
"use strict";

const PERIOD_MS = 1000;
const ROUNDS_PER_FLOW_LIST = 3; // finding the busiest flows walks all sessions
const HISTORY = 60;
const MOST_ROWS = 200;

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}
const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
const amount = (value) => (value === null ? "–" : compact.format(value < 1 ? Math.round(value * 10) / 10 : value));
const delay = (link) => (link.rtt_ms === null ? "–" : `${link.rtt_ms.toFixed(1)} ms`);
const loss = (link) => (typeof link.loss === "number" ? `${(100 * link.loss).toFixed(1)}%` : "–");
const sum = (values) => values.reduce((total, value) => total + value, 0);
const state = (text, isGood) => html("span", { class: isGood ? "good" : "bad" }, text);

function duration(seconds) {
  const units = [["d", 86400], ["h", 3600], ["min", 60], ["s", 1]];
  const [unit, size] = units.find(([, one]) => seconds >= 2 * one) ?? units.at(-1);
  return `${Math.floor(seconds / size)} ${unit}`;
}

/** Turns counters into rates, by comparing each with its value in the reading before. */
class Rates {
  #before = new Map();
  #now = new Map();
  #time = 0;
  #seconds = 0;

  beginReading() {
    [this.#before, this.#now] = [this.#now, new Map()];
    this.#seconds = (performance.now() - this.#time) / 1000;
    this.#time = performance.now();
  }

  /** Null until a counter has been read twice, and after it has started afresh. */
  of(count, ...name) {
    const key = JSON.stringify(name);
    this.#now.set(key, count);
    return count >= this.#before.get(key) ? (count - this.#before.get(key)) / this.#seconds : null;
  }
}

function show(id, content) {
  const section = document.getElementById(id);
  section.hidden = content === null;
  section.lastElementChild.replaceChildren(content ?? "");
}

/** A column whose title begins with # holds numbers. */
function showTable(id, titles, rows) {
  const cell = (tag, title, content) =>
    html(tag, { class: title.startsWith("#") ? "number" : "", "data-column": title.replace("#", "") }, content);
  const head = html("tr", {}, ...titles.map((title) => cell("th", title, title.replace("#", ""))));
  const body = rows.slice(0, MOST_ROWS).map((row) => html("tr", {}, ...row.map((one, n) => cell("td", titles[n], one))));
  const rest = rows.length > MOST_ROWS ? [html("caption", {}, `The first ${MOST_ROWS} of ${rows.length}`)] : [];
  show(id, rows.length ? html("table", {}, ...rest, html("thead", {}, head), html("tbody", {}, ...body)) : null);
}

const histories = new Map();

function rateCard(title, value, isBad = false) {
  const history = [...(histories.get(title) ?? []), ...(value === null ? [] : [value])].slice(-HISTORY);
  histories.set(title, history);
  const top = Math.max(1, ...history);
  const points = history.map((one, n) => `${(100 * n) / Math.max(1, history.length - 1)},${19 - (18 * one) / top}`);
  const line = svg("polyline", { points: points.join(" ") });
  const chart = svg("svg", { viewBox: "0 0 100 20", preserveAspectRatio: "none", "aria-hidden": true }, line);
  return html("div", { class: isBad ? "rate bad" : "rate" }, html("span", {}, title), html("strong", {}, amount(value)), chart);
}

function showRates(status, rates) {
  const { received, forwarded, dropped, lost_in_kernel: lost } = status.packets;
  const dropRate = rates.of(sum(Object.values(dropped)) + lost, "dropped");
  document.getElementById("rates").replaceChildren(
    rateCard("Received/s", rates.of(received, "received")),
    rateCard("Forwarded/s", rates.of(forwarded, "forwarded")),
    rateCard("Dropped/s", dropRate, dropRate > 0),
    rateCard("Sessions", status.sessions),
    ...(status.tcp?.clients.accepted ? [rateCard("TCP connections", status.tcp.connections)] : []),
  );
}

/** The daemon serves the manual's table of drop reasons, whose rows give a reason, its cause and its remedy. */
function parseRemedies(markdown) {
  const plain = (text) => text.replace(/\[([^\]]*)\]\([^)]*\)/g, "$1").replaceAll("`", "");
  const rows = [...markdown.matchAll(/^\| `(\w+)` \| (.+) \| (.+) \|$/gm)];
  return new Map(rows.map(([, reason, cause, remedy]) => [reason, [plain(cause), plain(remedy)]]));
}

function showDrops(status, rates, remedies) {
  const counts = Object.entries({ ...status.packets.dropped, lost_in_kernel: status.packets.lost_in_kernel });
  const inKernel = ["A socket's buffer was full", "Raise net.core.rmem_max for bursts, or dispatchers for a steady load"];
  const rows = counts
    .filter(([, count]) => count > 0)
    .sort((one, other) => other[1] - one[1])
    .map(([reason, count]) => {
      const [cause, remedy] = reason === "lost_in_kernel" ? inKernel : remedies.get(reason) ?? ["", ""];
      return [reason, amount(rates.of(count, "drop", reason)), amount(count), cause, remedy];
    });
  showTable("drops", ["Reason", "#Now/s", "#In all", "Cause", "Remedy"], rows);
}

function healthOf(host) {
  if (host.up || host.state === "unresolved") return host.state;
  const time = host.down_for_s === null ? "" : ` for ${duration(host.down_for_s)}`;
  const reason = host.down_reason === null ? "" : ` (${host.down_reason.replace("_", " ")})`;
  return `down${time}${reason}${host.state === "trial" ? ", on trial" : ""}`;
}

function showHosts(status, rates) {
  const rows = status.hosts
    .toSorted((one, other) => one.up - other.up)
    .map((host) => [
      host.network,
      host.host,
      state(healthOf(host), host.up),
      amount(host.sessions),
      amount(rates.of(host.packets_out, "out", host.network, host.host, host.address)),
      amount(rates.of(host.packets_in, "in", host.network, host.host, host.address)),
    ]);
  showTable("hosts", ["Network", "Host", "Health", "#Sessions", "#Requests/s", "#Replies/s"], rows);
}

function showFlows(sessions, rates) {
  rates.beginReading();
  const rows = sessions.map((flow) => {
    const name = [flow.client, flow.local, flow.origin, flow.transport];
    const isTcp = flow.transport === "tcp";
    return [
      flow.origin ? `${flow.client} at ${flow.origin}` : flow.client + (isTcp ? " (TCP)" : ""),
      flow.to.map((to) => to.host ?? (to.gateway ? `${to.network} at ${to.gateway}` : to.network)).join(", "),
      isTcp ? "–" : amount(rates.of(flow.packets_out + flow.packets_in, "packets", ...name)),
      amount(rates.of(flow.bytes_out + flow.bytes_in, "bytes", ...name)),
    ];
  });
  showTable("flows", ["Client", "To", "#Packets/s", "#Bytes/s"], rows);
}

function showLinks(status, rates) {
  const rows = status.links.map((link) => [
    link.neighbour ?? "–",
    link.address,
    state(link.state, link.cost !== null),
    delay(link),
    loss(link),
    amount(rates.of(link.packets_out + link.packets_in, "link", link.interface, link.address)),
  ]);
  showTable("links", ["Neighbour", "Address", "State", "#Round trip", "#Loss", "#Packets/s"], rows);
}

/**
 * A gateway measures only its own links. Of the others it knows through which neighbour they lie, so the map is a tree:
 * this gateway, its neighbours, and the gateways behind each.
 */
function showMap(status) {
  if (!status.links.length) return show("map", null);
  const [ROW, SELF, NEAR, FAR] = [52, 50, 270, 430];
  const neighbours = new Set(status.links.map((link) => link.neighbour));
  const unplaced = new Set(status.gateways.filter((far) => !neighbours.has(far.gateway)));
  let rows = 0;
  const branches = status.links.map((link) => {
    const behind = [...unplaced].filter((far) => far.next_hop === link.neighbour);
    for (const far of behind) unplaced.delete(far);
    const top = rows * ROW;
    rows += Math.max(1, behind.length);
    return { link, behind, top, y: (top + rows * ROW) / 2 };
  });

  const [lines, marks, middle] = [[], [], (rows * ROW) / 2];
  const node = (x, y, name, kind = "") => {
    const short = name.length > 16 ? `${name.slice(0, 15)}…` : name;
    marks.push(svg("circle", { cx: x, cy: y, r: 7, class: kind }, svg("title", {}, name)));
    marks.push(svg("text", { x, y: y + 23 }, short));
  };
  for (const { link, behind, top, y } of branches) {
    const isUp = link.cost !== null;
    lines.push(svg("line", { x1: SELF, y1: middle, x2: NEAR, y2: y, class: isUp ? "" : "bad" }));
    const label = isUp ? `${delay(link)}, ${loss(link)} lost` : link.state;
    marks.push(svg("text", { x: SELF + 0.6 * (NEAR - SELF), y: middle + 0.6 * (y - middle) - 7, class: "label" }, label));
    node(NEAR, y, link.neighbour ?? link.address);
    behind.forEach((far, n) => {
      lines.push(svg("line", { x1: NEAR, y1: y, x2: FAR, y2: top + (n + 0.5) * ROW, class: "far" }));
      node(FAR, top + (n + 0.5) * ROW, far.gateway);
    });
  }
  node(SELF, middle, status.name, "self");
  const frame = { viewBox: `-15 0 510 ${rows * ROW + 6}`, role: "img", "aria-label": "Map of the gateways" };
  show("map", svg("svg", frame, ...lines, ...marks));
}

function showStatus(status, rates, remedies) {
  rates.beginReading();
  document.title = `${status.name} · mesagate`;
  document.getElementById("name").textContent = status.name;
  document.getElementById("about").textContent = `mesagate ${status.version}, up for ${duration(status.uptime_s)}`;
  showRates(status, rates);
  showDrops(status, rates, remedies);
  showHosts(status, rates);
  showMap(status);
  showLinks(status, rates);
  showTable("unreachable", ["Network", "Why"], status.unreachable.map((one) => [one.network, one.reason]));
}

async function ask(path) {
  const response = await fetch(path, { cache: "no-store", signal: AbortSignal.timeout(10000) });
  if (!response.ok) throw new Error(`status ${response.status}`);
  return response;
}

function showTrouble(error) {
  const trouble = document.getElementById("trouble");
  trouble.hidden = error === null;
  trouble.textContent = error === null ? "" : `The gateway does not answer (${error.message}). These figures are old.`;
  document.body.classList.toggle("stale", error !== null);
}

async function run() {
  const [rates, flowRates] = [new Rates(), new Rates()];
  let remedies = null;
  for (let round = 0; ; ++round) {
    try {
      if (round === 0 || !document.hidden) {
        remedies ??= parseRemedies(await (await ask("drop-reasons.md")).text());
        showStatus(await (await ask("status")).json(), rates, remedies);
        if (round === 1 || round % ROUNDS_PER_FLOW_LIST === 0)
          showFlows((await (await ask("sessions?order=busiest&limit=10")).json()).sessions, flowRates);
        showTrouble(null);
      }
    } catch (error) {
      showTrouble(error);
    }
    await new Promise((resolve) => setTimeout(resolve, PERIOD_MS));
  }
}

run();
