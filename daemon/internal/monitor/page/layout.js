// Places nodes so that distances on the map follow distances in hops, by stress
// minimisation with stochastic gradient descent (Zheng, Pawar and Goodman).

// A large mesh keeps each node's distances to its nearest nodes and to a few pivots.
const nearest = 120;
const pivots = 30;

// A fixed seed gives one mesh the same picture at each visit.
function randomSource(seed = 1) {
  return () => (seed = (seed * 48271) % 2147483647) / 2147483647;
}

function distances(count, links) {
  const next = Array.from({ length: count }, () => []);
  for (const { a, b } of links) {
    next[a].push(b);
    next[b].push(a);
  }
  // Crowded places need longer links to be legible.
  const length = (a, b) => 1 + 0.09 * Math.min(12, next[a].length + next[b].length - 2);
  const terms = [];
  const pivotEvery = Math.ceil(count / pivots);
  for (let from = 0; from < count; from++) {
    const limit = from % pivotEvery ? nearest : count;
    const found = new Map([[from, 0]]);
    for (const [at, far] of found) {
      for (const to of next[at]) {
        if (found.has(to) || found.size > limit) continue;
        found.set(to, far + length(at, to));
        terms.push([from, to, found.get(to)]);
      }
    }
  }
  return terms;
}

function relax(points, terms, firstStep, rounds, random) {
  const lastStep = 0.05;
  for (let round = 0; round < rounds; round++) {
    const step = firstStep * (lastStep / firstStep) ** (round / (rounds - 1));
    for (let k = terms.length - 1; k >= 0; k--) {
      const other = Math.floor(random() * (k + 1));
      [terms[k], terms[other]] = [terms[other], terms[k]];
      const [i, j, want] = terms[k];
      const p = points[i], q = points[j], dx = p.x - q.x, dy = p.y - q.y;
      const have = Math.hypot(dx, dy) || 1e-6;
      const pull = Math.min(1, step / want ** 2) * (have - want) / (2 * have);
      p.x -= pull * dx; p.y -= pull * dy;
      q.x += pull * dx; q.y += pull * dy;
    }
  }
}

// Turns the mesh's longest axis level.
function level(points) {
  const mean = (f) => points.reduce((sum, p) => sum + f(p), 0) / points.length;
  const x = mean((p) => p.x), y = mean((p) => p.y);
  const angle = Math.atan2(2 * mean((p) => (p.x - x) * (p.y - y)), mean((p) => (p.x - x) ** 2 - (p.y - y) ** 2)) / 2;
  const cos = Math.cos(angle), sin = Math.sin(angle);
  for (const p of points) [p.x, p.y] = [p.x * cos + p.y * sin, p.y * cos - p.x * sin];
}

// Returns a point for each node's identity. Nodes stay where they were in
// `before` unless the set of nodes has changed.
export function layOut(nodes, links, before) {
  const known = nodes.filter((n) => before.has(n.id)).length;
  if (known === nodes.length && known === before.size) return before;
  const random = randomSource();
  const points = nodes.map((n) => ({ ...(before.get(n.id) ?? { x: random(), y: random() }) }));
  const terms = distances(nodes.length, links);
  if (known < 0.9 * nodes.length) {
    relax(points, terms, terms.reduce((most, t) => Math.max(most, t[2] ** 2), 1), 40, random);
    level(points);
  } else {
    for (const { a, b } of links) {
      if (!before.has(nodes[a].id)) points[a] = { x: points[b].x + random(), y: points[b].y + random() };
      else if (!before.has(nodes[b].id)) points[b] = { x: points[a].x + random(), y: points[a].y + random() };
    }
    relax(points, terms, 1, 15, random);
  }
  return new Map(nodes.map((n, i) => [n.id, points[i]]));
}

// Pushes apart the points on screen that are closer than gap.
export function separate(points, gap) {
  for (let round = 0; round < 20; round++) {
    const order = points.slice().sort((p, q) => p.x - q.x);
    order.forEach((p, i) => {
      for (let j = i + 1; j < order.length && order[j].x - p.x < gap; j++) {
        const q = order[j], dx = q.x - p.x || 0.01, dy = q.y - p.y;
        const push = Math.max(0, gap / Math.hypot(dx, dy) - 1) / 2;
        p.x -= push * dx; p.y -= push * dy;
        q.x += push * dx; q.y += push * dy;
      }
    });
  }
}
