// Draws the mesh. Text from it only ever becomes text nodes.
import { layOut, separate } from "./layout.js";

const margin = 38;
const longestLabel = 18;

export const nameOf = (node) => node.name || node.id;
export const percent = (share) => `${Math.round(100 * share)}%`;
export const grade = (delivery) => (delivery >= 0.8 ? "good" : delivery >= 0.4 ? "fair" : "poor");
export const rateName = (rate) => (/^\d/.test(rate) ? `${rate} Mb/s` : rate.replace("mcs", "MCS "));
const quality = (way) => (way ? `${percent(way.delivery)} at ${rateName(way.rate)}` : "not heard");

function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

const line = (p, q, kind, ...children) => shape("line", { x1: p.x, y1: p.y, x2: q.x, y2: q.y, class: kind }, ...children);

// Writes each label in the first of its places that is free, or leaves it out.
class Labels {
  texts = [];
  #pen = document.createElement("canvas").getContext("2d");
  #taken;

  constructor(points, width, height) {
    this.#taken = points.map((p) => ({ x: p.x, y: p.y, w: p.radius, h: p.radius }));
    this.width = width;
    this.height = height;
  }

  add(text, p, gap, kind) {
    const letters = [...text], strong = kind === "strong";
    if (letters.length > longestLabel) text = `${letters.slice(0, longestLabel - 1).join("")}…`;
    this.#pen.font = `${strong ? "bold 13px" : "10.5px"} system-ui, sans-serif`;
    const w = this.#pen.measureText(text).width / 2 + 1, h = strong ? 8 : 6;
    const places = [[0, -1], [0, 1], [1, 0], [-1, 0], [0.8, -0.9], [-0.8, -0.9], [0.8, 0.9], [-0.8, 0.9]]
      .map(([dx, dy]) => ({ x: p.x + dx * (gap + w), y: p.y + dy * (gap + h), w, h }));
    const free = (a) => a.x > w && a.x < this.width - w && a.y > h && a.y < this.height - h &&
      this.#taken.every((b) => Math.abs(a.x - b.x) >= w + b.w || Math.abs(a.y - b.y) >= h + b.h);
    const place = places.find(free) ?? (strong ? places[0] : undefined);
    if (!place) return;
    this.#taken.push(place);
    this.texts.push(shape("text", { x: place.x, y: place.y, class: kind }, text));
  }
}

export class MeshMap {
  #places = new Map();
  #camera = { scale: 1, x: 0, y: 0 };
  #points = [];
  #svg; #view; #chosen; #hovered; #frame;

  constructor(svg, choose) {
    this.#svg = svg;
    new ResizeObserver(() => this.#redraw()).observe(svg);
    svg.addEventListener("wheel", (event) => {
      event.preventDefault();
      const box = svg.getBoundingClientRect();
      this.zoom(2 ** (-event.deltaY / 400), event.clientX - box.x - box.width / 2, event.clientY - box.y - box.height / 2);
    }, { passive: false });
    let dragged = 0;
    svg.addEventListener("pointerdown", () => { dragged = 0; });
    svg.addEventListener("pointermove", (event) => {
      const hovered = this.#nodeAt(event);
      if (event.buttons) {
        dragged += Math.hypot(event.movementX, event.movementY);
        this.#camera.x += event.movementX;
        this.#camera.y += event.movementY;
      }
      if (event.buttons || hovered !== this.#hovered) this.#redraw();
      this.#hovered = hovered;
    });
    // Shapes are replaced at each drawing, which can lose a click event.
    svg.addEventListener("pointerup", (event) => {
      const id = this.#nodeAt(event);
      if (id && dragged < 5) choose(id);
    });
  }

  #nodeAt(event) {
    const box = this.#svg.getBoundingClientRect();
    return this.#points.find((p) => Math.hypot(event.clientX - box.x - p.x, event.clientY - box.y - p.y) < p.radius + 4)?.node.id;
  }

  zoom(factor, x = 0, y = 0) {
    const c = this.#camera, scale = Math.min(64, Math.max(0.5, c.scale * factor));
    this.#camera = { scale, x: x - (x - c.x) * scale / c.scale, y: y - (y - c.y) * scale / c.scale };
    this.#redraw();
  }

  fit() {
    this.#camera = { scale: 1, x: 0, y: 0 };
    this.#redraw();
  }

  show(view, chosen) {
    this.#view = view;
    this.#chosen = chosen;
    this.#draw();
  }

  #redraw() {
    cancelAnimationFrame(this.#frame);
    this.#frame = requestAnimationFrame(() => this.#view && this.#draw());
  }

  // True positions serve if every node has one, and are never stretched.
  #project(width, height) {
    const { nodes, links } = this.#view, surveyed = nodes.every((n) => n.position);
    if (!surveyed) this.#places = layOut(nodes, links, this.#places);
    const places = nodes.map((n) => (surveyed ? { x: n.position[0], y: -n.position[1] } : this.#places.get(n.id)));
    const axis = (values, room) => {
      const least = Math.min(...values), most = Math.max(...values);
      return { middle: (least + most) / 2, scale: Math.min((room - 2 * margin) / (most - least || 1e-9), surveyed ? Infinity : 220) };
    };
    const x = axis(places.map((p) => p.x), width), y = axis(places.map((p) => p.y), height);
    const most = Math.min(x.scale, y.scale) * (surveyed ? 1 : 1.8), c = this.#camera;
    const points = places.map((p, i) => ({
      node: nodes[i],
      x: width / 2 + c.x + (p.x - x.middle) * Math.min(x.scale, most) * c.scale,
      y: height / 2 + c.y + (p.y - y.middle) * Math.min(y.scale, most) * c.scale,
    }));
    const room = c.scale * Math.sqrt(width * height / nodes.length);
    separate(points, Math.min(surveyed ? 14 : 32, room / 3));
    for (const p of points) p.radius = Math.max(2, Math.min(5, room / 10));
    return points;
  }

  #draw() {
    const { links, route, status } = this.#view, { width, height } = this.#svg.getBoundingClientRect();
    const points = this.#points = this.#project(width, height);
    const byID = new Map(points.map((p) => [p.node.id, p]));
    const located = (nodes) => (nodes ?? []).map((n) => byID.get(n.id)).filter(Boolean);
    const self = byID.get(status.id), chosen = byID.get(this.#chosen), hovered = byID.get(this.#hovered);
    const path = located(route?.default_path), candidates = located(route?.candidates);
    const marked = [...new Set([self, chosen, hovered, ...candidates].filter(Boolean))];
    for (const p of marked) p.radius = 8.5;

    const drawing = document.createDocumentFragment(), notes = [];
    drawing.append(shape("polyline", { class: "path", points: path.map((p) => `${p.x},${p.y}`).join(" ") }));
    for (const { a, b, forth, back } of links) {
      const p = points[a], q = points[b], near = p === hovered || q === hovered;
      const kind = forth && back ? grade(Math.min(forth.delivery, back.delivery)) : "one-way";
      const title = `${nameOf(p.node)} → ${nameOf(q.node)}: ${quality(forth)}\n${nameOf(q.node)} → ${nameOf(p.node)}: ${quality(back)}`;
      drawing.append(line(p, q, `link ${kind}${near ? " near" : ""}`, shape("title", {}, title)));
      // A link is annotated in the direction away from the pointer, or along the path.
      const i = path.indexOf(p), j = path.indexOf(q), along = i >= 0 && j >= 0 && Math.abs(i - j) === 1;
      if (hovered ? near : along) notes.push([quality((hovered ? p === hovered : i < j) ? forth : back), p, q]);
    }
    for (const p of candidates) drawing.append(line(self, p, "offer"));
    for (const p of points) {
      const kinds = { node: true, self: p === self, chosen: p === chosen, candidate: candidates.includes(p), "on-path": path.includes(p) };
      const r = p.radius;
      drawing.append(shape("rect", {
        class: Object.keys(kinds).filter((kind) => kinds[kind]).join(" "), "data-id": p.node.id,
        x: p.x - r, y: p.y - r, width: 2 * r, height: 2 * r, rx: p.node.gateway ? 1 : r,
      }, shape("title", {}, `${p.node.name}\n${p.node.id}`)));
    }
    candidates.forEach((p, i) => drawing.append(shape("text", { x: p.x, y: p.y, class: "rank" }, i + 1)));

    const visible = points.filter((p) => p.x > 0 && p.x < width && p.y > 0 && p.y < height);
    const labels = new Labels(visible, width, height);
    const annotate = () => notes.forEach(([text, p, q]) => labels.add(text, { x: (p.x + q.x) / 2, y: (p.y + q.y) / 2 }, 4, "quality"));
    for (const p of marked) labels.add(nameOf(p.node), p, p.radius + 3, "strong");
    if (hovered) annotate();
    for (const p of visible) if (!marked.includes(p)) labels.add(nameOf(p.node), p, p.radius + 1, "name");
    if (!hovered) annotate();
    drawing.append(...labels.texts);
    this.#svg.replaceChildren(drawing);
  }
}
