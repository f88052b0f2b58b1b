// Polls soard and fills the page. Text from the mesh only ever becomes text nodes.
import { MeshMap, grade, nameOf, percent, rateName } from "./map.js";

const period = 2000;
// The airtime shown is that of this many polls.
const airtimePolls = 5;
const uses = {
  data: "Data", retransmissions: "Retransmissions", acks: "ACKs", headers: "Headers",
  probes: "Probes", link_state: "Link state", duplicates: "Duplicates heard", others: "Others heard",
};

const $ = (selector) => document.querySelector(selector);
const number = (n) => n.toLocaleString("en");
const plural = (n, noun) => `${n} ${noun}${n === 1 ? "" : "s"}`;
const byName = (a, b) => nameOf(a).localeCompare(nameOf(b), "en", { numeric: true });
const named = (node) => element("bdi", "", nameOf(node));
const share = (delivery) => element("span", `share ${grade(delivery)}`, percent(delivery));
const chosen = () => (/^#([0-9a-f]{2}:){5}[0-9a-f]{2}$/.test(location.hash) ? location.hash.slice(1) : "");

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

function fill(table, rows) {
  $(`${table} tbody`).replaceChildren(...rows.map((cells) => element("tr", "", ...cells.map((cell) => element("td", "", ...[cell].flat())))));
}

function duration(seconds) {
  const [size, unit] = [[86400, "d"], [3600, "h"], [60, "min"]].find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${Math.floor(seconds / size)} ${unit}`;
}

function showNode({ status: s, links, omitted_links: omitted }) {
  document.title = `${nameOf(s)} · soarmesh`;
  $("#name").textContent = nameOf(s);
  const interfaces = s.interfaces.map((i) => `${i.name}${i.channel ? ` on channel ${i.channel}` : ""}${i.up ? "" : " (down)"}`);
  $("#about").textContent = [`Mesh ${s.mesh}`, s.keys ? "sealed" : "open", s.protocol, ...interfaces, ...s.addresses].join(" · ");
  $("#version").textContent = `soard ${s.version}`;
  $("#omitted").textContent = omitted ? `The ${number(omitted)} weakest links are left out.` : "";
  const c = s.counters, dropped = Object.values(c.dropped_packets).reduce((sum, n) => sum + n, 0);
  const figures = {
    Nodes: number(s.nodes), Links: number(links.length + omitted), Neighbours: number(s.neighbors), "Packets sent": number(c.packets_sent),
    Delivered: number(c.packets_delivered), Relayed: number(c.packets_relayed), Dropped: number(dropped), Uptime: duration(s.uptime_s),
  };
  $("#figures").replaceChildren(...Object.entries(figures).map(([name, value]) => element("div", "", element("dt", "", name), element("dd", "", value))));
  const problems = s.problems ?? [];
  $("#problems").hidden = !problems.length;
  $("#problems ul").replaceChildren(...problems.map((p) =>
    element("li", p.level, p.subject ? `${p.subject}: ${p.detail}` : p.detail, element("small", "", p.cure ?? ""))));
}

let listed = "";

function showRoute({ status, nodes, neighbors, route }) {
  const others = nodes.filter((n) => n.id !== status.id).sort(byName), list = JSON.stringify(others);
  // Replacing the options would close a list that is open.
  if (list !== listed) $("#toward").replaceChildren(new Option("Choose a node", ""), ...others.map((n) => new Option(nameOf(n), n.id)));
  listed = list;
  $("#toward").value = chosen();
  if (!route) {
    $("#route").textContent = chosen() && chosen() !== status.id ? "No path leads there now." : "Choose one here or on the map, to see who would carry packets to it.";
    $("#path").replaceChildren();
    fill("#candidates", []);
    return;
  }
  $("#route").textContent = `${plural(route.default_path.length - 1, "hop")}, ETX ${route.etx.toFixed(1)}, ${route.cost_ms.toFixed(1)} ms of airtime a packet. ` +
    `Sent on ${route.interface} at ${rateName(route.rate)} to these, best first:`;
  fill("#candidates", route.candidates.map((c, i) => {
    const heard = (neighbors ?? []).find((n) => n.id === c.id && n.interface === route.interface);
    const out = heard?.rates.find((r) => r.rate === route.rate)?.delivery_out;
    return [[element("span", "badge", i + 1), named(c)], out ? share(out) : "–", heard ? share(heard.delivery_in) : "–"];
  }));
  $("#path").replaceChildren("Best single path: ", ...route.default_path.flatMap((n, i) => [i ? " → " : "", named(n)]));
}

// HT rates are those of the long guard interval. "mcs7/40" is at 40 MHz.
function megabits(rate) {
  const mcs = parseInt(rate.slice(3), 10), width = rate.endsWith("/40") ? 108 / 52 : 1;
  return rate.startsWith("mcs") ? [6.5, 13, 19.5, 26, 39, 52, 58.5, 65][mcs % 8] * (1 + (mcs >> 3)) * width : Number(rate) || 100;
}

function showTables({ neighbors, flows, groups }) {
  fill("#neighbors", (neighbors ?? []).slice().sort(byName).map((n) => {
    const carried = (r) => megabits(r.rate) * (n.delivery_out ? r.delivery_out : r.delivery_in);
    const best = n.rates.reduce((best, r) => (carried(r) > carried(best) ? r : best), n.rates[0]);
    const link = best ? [rateName(best.rate), share(best.delivery_in), share(best.delivery_out)] : ["–", "–", "–"];
    link[0] = element("span", "", link[0]);
    link[0].title = n.rates.map((r) => `${rateName(r.rate)}: in ${percent(r.delivery_in)}, out ${percent(r.delivery_out)}`).join("\n");
    return [[named(n), n.trusted ? "" : " (not yet trusted)"], n.interface, ...link, n.signal_dbm ?? "–"];
  }));
  fill("#flows", (flows ?? []).map((f) =>
    [[named(f.source), " → ", named(f.destination)], f.protocol, number(f.sent), number(f.retransmitted), number(f.received)]));
  fill("#groups", (groups ?? []).map((g) => [g.address, g.here ?? "–", g.members, g.expected ? share(g.delivered / g.expected) : "–"]));
}

let accounts = [];

function showAirtime({ status: { airtime: now, interfaces } }) {
  accounts = accounts.filter((a) => a.seconds < now.seconds).slice(-airtimePolls);
  const then = accounts[0], span = now.seconds - (then?.seconds ?? 0);
  accounts.push(now);
  const shares = Object.keys(uses).map((use) => [use, Math.max(0, now[use] * now.seconds - (then ? then[use] * then.seconds : 0)) / span]);
  $("#busy").textContent = `${percent(shares.reduce((sum, [, part]) => sum + part, 0))} busy in the last ${duration(span / interfaces.length)}`;
  $("#airtime").replaceChildren(...shares.map(([use, part]) => {
    const bar = element("span", use);
    bar.style.width = `${100 * part}%`;
    return bar;
  }));
  $("#uses").replaceChildren(...shares.map(([use, part]) => element("li", use, uses[use], element("span", "", `${(100 * part).toFixed(1)}%`))));
}

const map = new MeshMap($("#map"), (id) => { location.hash = id; });
let timer, latest = 0;

async function poll() {
  clearTimeout(timer);
  if (document.hidden) return;
  const turn = ++latest;
  const view = await fetch(`view.json?to=${chosen()}`, { signal: AbortSignal.timeout(5 * period) })
    .then((response) => response.json()).catch(() => null);
  if (turn !== latest) return;
  timer = setTimeout(poll, period);
  $("#state").textContent = view ? "Live" : "No answer from soard";
  $("#state").className = view ? "live" : "";
  if (!view) return;
  view.links ??= [];
  for (const show of [showNode, showRoute, showTables, showAirtime]) show(view);
  map.show(view, chosen());
}

$("#toward").addEventListener("change", (event) => { location.hash = event.target.value; });
$("#zoom-in").addEventListener("click", () => map.zoom(1.5));
$("#zoom-out").addEventListener("click", () => map.zoom(1 / 1.5));
$("#zoom-fit").addEventListener("click", () => map.fit());
addEventListener("hashchange", poll);
document.addEventListener("visibilitychange", poll);
poll();
