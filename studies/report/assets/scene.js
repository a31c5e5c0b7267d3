// The view from above.

const INK = "#1c2430";
const FAINT = "#5b6675";
const ALARM = "#d55e00";
// Upper bounds in seconds. The colours also darken and the lines thicken, so no hue is needed.
const AGES = [
  [0.03, "#56c596", "≤ 30 ms"],
  [0.1, "#21918c", "≤ 100 ms"],
  [0.3, "#3b528b", "≤ 300 ms"],
  [1, "#6a1b7a", "≤ 1 s"],
  [Infinity, "#1a0420", "older"],
];
const WALL = "#0072b2";
const RAMP = "#d5dae1";
const MOST_LABELS = 40;
const LABEL_DISTANCES = [4, 20, 36, 52, 68, 84, 100]; // pixels from the body

const shorten = (text, most = 24) => {
  const letters = [...text];
  return letters.length > most ? `${letters.slice(0, most - 1).join("")}…` : text;
};
const tidy = (number) => String(Number(number.toPrecision(10)));

// `state` is the player's: the run, the time, the chosen agent, the camera and the layers.
class Scene {
  constructor(canvas, state) {
    Object.assign(this, state, freshContext(canvas));
    const { run, poses, camera } = this;
    this.own = poses[this.chosen];
    camera.aim(run, poses, this.follow && this.own, this.width, this.height);
    this.visible = poses.filter(({ x, y }) => camera.sees(run.toPlane(x, y), 80));
  }

  draw() {
    const { layers, run } = this;
    this.pen.fillStyle = run.onRoad && run.road.width ? "#e9efe6" : "#f9fafb";
    this.pen.fillRect(0, 0, this.width, this.height);
    if (run.onRoad) this.drawRoad();
    else this.drawGrid();
    if (!run.isSideways) this.drawForbidden();
    const isDriving = isPresent(this.own) && run.isOurs(this.chosen, this.time);
    if (layers.keepOut && run.keepOut[this.chosen] && isDriving) this.drawKeepOut();
    if (layers.roles) this.drawPacts();
    if (layers.allLinks) this.visible.forEach((pose) => this.drawLinks(pose, 0.45));
    if (layers.links) this.drawLinks(this.own, 1);
    if (layers.plans) this.visible.forEach((pose) => this.drawPlan(pose));
    if (layers.others) this.companions.forEach((other) => this.drawCompanion(other));
    const depth = ({ third }) => (run.onRoad ? 0 : run.isSideways ? third : -third);
    const farthestFirst = this.visible.toSorted((a, b) => depth(b) - depth(a));
    farthestFirst.forEach((pose) => this.drawAgent(pose));
    if (layers.beliefs) this.drawBeliefs();
    this.drawLabels();
    this.drawScale();
  }

  colour(agent) {
    return this.run.isOurs(agent, this.time) ? this.palette[agent % this.palette.length] : "#7a828c";
  }

  screen({ x, y }) {
    return this.camera.toScreen(this.run.toPlane(x, y));
  }

  shape(places, { fill, stroke, width = 1, dashes = [], open = false }) {
    const { pen } = this;
    pen.beginPath();
    for (const place of places) pen.lineTo(...this.camera.toScreen(place));
    if (!open) pen.closePath();
    Object.assign(pen, { fillStyle: fill, strokeStyle: stroke, lineWidth: width });
    pen.setLineDash(dashes);
    if (fill) pen.fill();
    if (stroke) pen.stroke();
    pen.setLineDash([]);
  }

  dot([x, y], radius, colour) {
    this.pen.beginPath();
    this.pen.arc(x, y, radius, 0, 2 * Math.PI);
    this.pen.fillStyle = colour;
    this.pen.fill();
  }

  write(text, x, y, colour, align = "center") {
    Object.assign(this.pen, { fillStyle: colour, strokeStyle: "#ffffffd0", lineWidth: 3 });
    this.pen.textAlign = align;
    this.pen.strokeText(text, x, y);
    this.pen.fillText(text, x, y);
  }

  drawRoad() {
    const { run, camera } = this;
    const [first, last] = this.follow ? [this.own.x, this.own.x] : extent(this.poses.map((p) => p.x));
    const { lap, lanes, width } = run.road;
    const [start, end] = lap ? [0, lap] : [first - 1.6 * camera.reach, last + 1.6 * camera.reach];
    const steps = run.isCurved ? Math.max(600, Math.min(Math.ceil(lap ?? 0), 5000)) : 1;
    const line = (y) =>
      Array.from({ length: steps + 1 }, (_, step) => run.toPlane(mix(start, end, step / steps), y));
    const half = width / 2;
    for (const outline of run.road.ramps ?? []) {
      this.shape(outline.map(([x, y]) => run.toPlane(x, y)), { fill: RAMP, stroke: RAMP });
    }
    if (half) {
      this.shape([...line(half), ...line(-half).reverse()], { fill: "#f9fafb" });
      for (const y of [half, -half]) this.shape(line(y), { stroke: FAINT, width: 1.5, open: true });
    }
    for (let lane = 1; lane < lanes; lane++) {
      this.shape(line((lane * width) / lanes - half), { stroke: "#aab3c0", dashes: [10, 8], open: true });
    }
    if (!lanes) this.shape(line(0), { stroke: "#c3cad4", open: true });
    const step = roundStep(110 / camera.scale);
    const aside = half || (run.isCurved ? 60 : this.height / 2 - 22) / camera.scale;
    const firstMark = Math.ceil(start / step);
    for (let mark = 0; mark < Math.min(end / step - firstMark, 400); mark++) {
      const s = (firstMark + mark) * step;
      this.shape([run.toPlane(s, aside), run.toPlane(s, -aside)], { stroke: "#e1e5eb" });
      const [x, y] = this.screen({ x: s, y: -aside - 12 / camera.scale });
      this.write(`${tidy(s)} m`, x, Math.min(y + 4, run.isCurved ? Infinity : this.height - 6), FAINT);
    }
  }

  drawGrid() {
    const { camera } = this;
    const step = roundStep(60 / camera.scale);
    const [lines, far] = [Math.min(Math.ceil(camera.reach / step), 200), camera.reach];
    for (let line = -lines; line <= lines; line++) {
      const [x, y] = [camera.x, camera.y].map((centre) => (Math.round(centre / step) + line) * step);
      this.shape([[x, camera.y - far], [x, camera.y + far]], { stroke: "#e1e5eb" });
      this.shape([[camera.x - far, y], [camera.x + far, y]], { stroke: "#e1e5eb" });
      const [left, top] = camera.toScreen([x, y]);
      this.write(tidy(x), left, this.height - 6, FAINT);
      if (top > 36 && top < this.height - 20) this.write(tidy(y), 6, top + 4, FAINT, "left");
    }
  }

  drawForbidden() {
    const { pen } = this;
    pen.beginPath();
    for (const outline of this.run.forbidden) {
      outline.forEach((place, at) => pen[at ? "lineTo" : "moveTo"](...this.camera.toScreen(place)));
    }
    pen.fillStyle = "#5b667540";
    pen.fill("evenodd");
  }

  // Around the belief where there is one, since that is what the controller avoids.
  drawKeepOut() {
    const { run, own } = this;
    const isCentral = !run.views?.errorX;
    const others = isCentral ? this.visible.map((truth) => ({ truth })) : this.neighbours;
    for (const { truth, belief, halves } of others) {
      if (truth.agent === own.agent) continue;
      const [centre, colour] = [belief ?? truth, this.colour(truth.agent)];
      let axes = run.keepOutAxes(own, truth, halves);
      if (!run.onRoad) {
        // The cut through the sphere at the chosen agent's depth.
        axes = axes.map((axis) => Math.sqrt(Math.max(axis ** 2 - (own.third - centre.third) ** 2, 0)));
      }
      this.shape(run.ellipse(centre.x, centre.y, ...axes), { fill: `${colour}20`, stroke: `${colour}90` });
    }
  }

  // A wall runs from the chosen car to the other. The bar is the nearest point to stop behind.
  drawPacts() {
    const { run, own } = this;
    const pacts = run.pacts(own.agent, this.time, this.poses);
    for (const { truth, role, place } of pacts) {
      // On a circuit it also follows the same car a lap ahead.
      if (role === "followed" && pacts.some((pact) => pact.truth === truth && pact.role !== role)) continue;
      const [x, y] = this.screen(truth);
      const below = truth.y < 0 ? -1 : 1;
      this.write(role, x, y + 4 + below * ((run.width[truth.agent] * this.camera.scale) / 2 + 8), WALL);
      if (!Number.isFinite(place)) continue;
      const ends = [own.x, run.nearTo(truth.x, own.x)];
      const [start, end] = [Math.min(...ends) - run.length[own.agent], Math.max(...ends) + run.length[own.agent]];
      const places = Array.from({ length: 41 }, (_, step) => run.toPlane(mix(start, end, step / 40), place));
      this.shape(places, { stroke: WALL, width: 3, dashes: role === "asked" ? [3, 5] : [], open: true });
    }
    const stop = own.x + Math.min(...pacts.map(({ ahead }) => ahead).filter(Number.isFinite));
    if (!Number.isFinite(stop)) return;
    const ends = [1, -1].map((side) => run.toPlane(stop, own.y + 0.8 * side * run.width[own.agent]));
    this.shape(ends, { stroke: ALARM, width: 3, open: true });
  }

  // Links bow, so that those along one lane and those of opposite direction lie apart.
  drawLinks(pose, opacity) {
    const { pen } = this;
    const [x, y] = this.screen(pose);
    pen.globalAlpha = opacity;
    for (const { truth, belief, age, isSensed } of this.run.neighbours(pose.agent, this.time, this.poses)) {
      if (belief && !isSensed && this.run.distance(pose, truth) > this.run.range) continue;
      const [toX, toY] = this.screen(truth);
      const length = Math.hypot(toX - x, toY - y) || 1;
      const bow = Math.min(0.22, (0.6 * this.height) / length);
      const rank = AGES.findIndex(([bound]) => age <= bound + INSTANT);
      pen.beginPath();
      pen.moveTo(x, y);
      pen.quadraticCurveTo((x + toX) / 2 + bow * (toY - y), (y + toY) / 2 - bow * (toX - x), toX, toY);
      pen.strokeStyle = rank < 0 ? FAINT : AGES[rank][1];
      pen.lineWidth = opacity * (1.5 + 0.5 * Math.max(rank, 0));
      pen.setLineDash(isSensed || rank < 0 ? [5, 4] : []);
      pen.stroke();
    }
    pen.setLineDash([]);
    pen.globalAlpha = 1;
  }

  drawPlan({ agent }) {
    const places = this.run.plan(agent, this.time).map(([x, y]) => this.run.toPlane(x, y));
    const [colour, isOwn] = [this.colour(agent), agent === this.chosen];
    this.shape(places, { stroke: `${colour}70`, width: isOwn ? 2 : 1.2, open: true });
    if (this.visible.length > MOST_LABELS) return;
    for (const place of places) this.dot(this.camera.toScreen(place), isOwn ? 2.4 : 1.8, colour);
  }

  drawCompanion(run) {
    if (this.time > run.end + INSTANT) return;
    for (const pose of run.poses(this.time)) {
      if (!this.camera.sees(run.toPlane(pose.x, pose.y), 20)) continue;
      const colour = this.colour(pose.agent);
      this.shape(run.outline(pose), { fill: `${colour}28`, stroke: colour, width: 1.5, dashes: [2, 2] });
    }
  }

  drawAgent(pose) {
    const { run, gap } = this;
    const [colour, pixels] = [this.colour(pose.agent), run.length[pose.agent] * this.camera.scale];
    const [centre, isOwn] = [this.screen(pose), pose.agent === this.chosen];
    if (gap?.size === 0 && gap.pair.includes(pose.agent)) {
      this.shape(run.outline(pose), { stroke: `${ALARM}80`, width: 12 });
    }
    if (pixels < 7) this.dot(centre, isOwn ? 5.5 : 4, colour);
    this.shape(run.outline(pose), { fill: colour, stroke: isOwn ? INK : null, width: 1.5 });
    if (run.onRoad && pixels > 20) {
      const [length, width] = [run.length[pose.agent], run.width[pose.agent]];
      const windscreen = [[0.27, 0.4], [0.13, 0.34], [0.13, -0.34], [0.27, -0.4]];
      const corners = windscreen.map(([along, across]) => [along * length, across * width]);
      this.shape(run.onBody(pose, corners), { fill: "#ffffffb0" });
    }
    if (Number.isFinite(pose.heading) && !run.isSideways) {
      const reach = Math.max(0.75 * run.length[pose.agent], 14 / this.camera.scale);
      const nose = [pose.x + reach * Math.cos(pose.heading), pose.y + reach * Math.sin(pose.heading)];
      this.shape([[pose.x, pose.y], nose], { stroke: INK, width: 1.5, open: true });
    }
    if (pixels > 14) this.dot(centre, 2, "#fff");
  }

  drawBeliefs() {
    for (const { truth, belief } of this.neighbours) {
      if (!belief) continue;
      const ends = [truth, belief].map(({ x, y }) => this.run.toPlane(x, y));
      this.shape(this.run.outline(belief), { stroke: INK, width: 1.3, dashes: [5, 3] });
      this.shape(ends, { stroke: INK, open: true });
      this.dot(this.screen(belief), 2, INK);
    }
  }

  // The box on the screen around a body.
  boxOf(pose) {
    const corners = this.run.outline(pose).map((place) => this.camera.toScreen(place));
    const [[left, right], [top, bottom]] = [0, 1].map((axis) => extent(corners.map((corner) => corner[axis])));
    return { left: left - 2, right: right + 2, top: top - 2, bottom: bottom + 2 };
  }

  // A label takes the nearest place by its body at which it covers no other body or label, and a
  // line joins the two. The chosen agent's goes first.
  drawLabels() {
    const { run, camera, pen, own } = this;
    const inView = this.visible.filter(({ x, y }) => camera.sees(run.toPlane(x, y)));
    const others = inView.length > MOST_LABELS ? [] : inView.filter((pose) => pose !== own);
    const named = [own, ...others].filter(isPresent);
    const bodies = named.map((pose) => this.boxOf(pose));
    const overlap = (a, b) => a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
    this.labels = [];
    named.forEach((pose, at) => {
      let text = shorten(run.names[pose.agent]);
      if (run.onRoad && Number.isFinite(pose.speed) && camera.scale > 5) text += ` · ${pose.speed.toFixed(1)} m/s`;
      if (run.hasHeight) text += ` · ${run.isSideways ? "y" : "z"} ${pose.third.toFixed(1)}`;
      const [[x, y], body, half] = [this.screen(pose), bodies[at], pen.measureText(text).width / 2 + 2];
      const around = (away) => {
        const upright = [[x, body.top - 7 - away], [x, body.bottom + 7 + away]];
        if (run.onRoad && pose.y < 0) upright.reverse();
        return [...upright, [body.right + away + half, y], [body.left - away - half, y]];
      };
      const boxes = LABEL_DISTANCES.flatMap(around).map(([column, row]) => ({
        agent: pose.agent, left: column - half, right: column + half, top: row - 7, bottom: row + 7,
      }));
      const obstacles = [...this.labels, ...bodies.filter((other) => other !== body)];
      const box = boxes.find((candidate) => !obstacles.some((other) => overlap(candidate, other)));
      if (!box) return;
      this.labels.push(box);
      pen.beginPath();
      pen.moveTo(x, y);
      pen.lineTo(clamp(x, box.left, box.right), clamp(y, box.top, box.bottom));
      Object.assign(pen, { strokeStyle: INK, lineWidth: 1 }).stroke();
      this.write(text, box.left + half, box.bottom - 3, INK);
    });
  }

  drawScale() {
    const length = roundStep(45 / this.camera.scale);
    const pixels = length * this.camera.scale;
    this.pen.fillStyle = INK;
    this.pen.fillRect(12, 15, pixels, 2);
    this.write(`${tidy(length)} ${this.run.unit}`, 18 + pixels, 20, INK, "left");
    if (this.run.onRoad) return;
    this.write(`x to the right, ${this.run.isSideways ? "z" : "y"} up`, this.width - 12, 20, FAINT, "right");
  }
}
