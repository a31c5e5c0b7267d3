// The controls, and the loop that plays. Names reach the page only as text, never as markup.

const NEIGHBOUR_ROWS = 4;
const byId = (id) => document.getElementById(id);

function fillSelect(select, texts) {
  select.replaceChildren(...texts.map((text, index) => new Option(text, index)));
}

function ageText(age) {
  if (!Number.isFinite(age)) return "–";
  return age < 1 ? `${(1000 * age).toFixed(0)} ms` : `${age.toFixed(2)} s`;
}

class Player {
  time = 0;
  isPlaying = false;
  camera = new Camera();

  constructor({ runs, palette }) {
    this.runs = runs.map((data) => new Recording(data));
    this.palette = palette;
    const { closest, behaviour } = this.runs[0];
    this.chosen = closest?.pair.find((agent) => behaviour[agent] === "cooperative") ?? 0;
    fillSelect(byId("run"), this.runs.map((run) => run.label));
    byId("run-choice").hidden = runs.length === 1;
    byId("follow").checked = this.runs[0].onRoad;
    const rates = [0.1, 0.25, 1, 4, 10, 100, 1000].filter((rate) => rate <= Math.max(4, this.runs[0].end / 5));
    byId("rate").replaceChildren(...rates.map((rate) => new Option(`${rate}×`, rate, false, rate === 1)));
    for (const [, colour, text] of [...AGES, [0, `repeating-linear-gradient(90deg, ${FAINT} 0 4px, #fff 4px 7px)`, "sensor"]]) {
      const [entry, swatch] = [document.createElement("span"), document.createElement("i")];
      swatch.style.background = colour;
      entry.append(swatch, text);
      byId("ages").append(entry, " ");
    }
    this.listen();
    this.listenToScene();
    this.open(0);
  }

  open(index) {
    const run = (this.run = this.runs[index]);
    const isAlike = (other) => other.onRoad === run.onRoad && other.isCurved === run.isCurved;
    this.companions = this.runs.filter((other) => other !== run && isAlike(other));
    const has = {
      plans: run.plans,
      keepOut: run.keepOut.some(Boolean),
      beliefs: run.views?.errorX,
      roles: run.roles,
      links: run.views,
      allLinks: run.views,
      others: this.companions.length,
    };
    this.layerNames = Object.keys(has).filter((layer) => has[layer]);
    for (const layer of Object.keys(has)) {
      const parts = [byId(`layer-${layer}`).parentElement, ...document.querySelectorAll(`[data-layer=${layer}]`)];
      for (const part of parts) part.hidden = !has[layer];
    }
    byId("ages").lastElementChild.hidden = !run.views?.sensed?.some((share) => share >= 0.5);
    byId("replay").classList.toggle("tall", !run.onRoad || run.isCurved);
    byId("side").parentElement.hidden = !run.hasHeight;
    byId("overview").hidden = !run.onRoad;
    byId("neighbours").hidden = !run.views;
    byId("closest").hidden = !run.closest;
    byId("event").hidden = !run.events.time.length;
    byId("time").max = run.end;
    byId("remarks").textContent = this.remarks();
    for (const part of document.querySelectorAll(".key .sumo")) part.hidden = !run.ours;
    fillSelect(byId("agent"), run.names.map((name, agent) => (run.ours?.[agent].length ? `${name} (ours)` : name)));
    const { time, kind, agent, other } = run.events;
    const who = (at) => [agent[at], other[at]].filter((a) => a >= 0).map((a) => shorten(run.names[a]));
    fillSelect(byId("event"), ["Go to an event…", ...time.map((t, at) => `${tidy(t)} s ${kind[at]}: ${who(at).join(", ")}`)]);
    this.time = Math.min(this.time, run.end);
    this.choose(Math.min(this.chosen, run.count - 1));
  }

  remarks() {
    const { times, frames, views, plans, seesTruth, keepOut } = this.run;
    const every = ({ interval }) => `every ${tidy(interval)} s`;
    return [
      times.length < frames.recorded &&
        `Thinned to ${times.length} of ${frames.recorded} instants${frames.gap ? ", keeping the least gap of every stretch" : ""}.`,
      plans && `Plans are shown ${every(plans)}.`,
      views?.errorX && `Beliefs and ages are shown ${every(views)}; in between, a belief keeps its last error.`,
      views && !views.errorX && "Ages are of the station's news of each coupled car.",
      seesTruth && "The centralized solver knows the truth; only shields and own controllers send messages.",
      !views?.errorX && !seesTruth && keepOut.some((region) => region?.clearance >= 0) &&
        "Keep-out regions are drawn without the guard's margin for old messages.",
      "Click an agent to see through its eyes, and drag to pan. Space plays and the arrows step.",
    ].filter(Boolean).join(" ");
  }

  listen() {
    const on = (id, type, action) => byId(id).addEventListener(type, (event) => action(event.target));
    on("run", "change", ({ value }) => this.open(Number(value)));
    on("agent", "change", ({ value }) => this.choose(Number(value)));
    on("play", "click", () => this.play(!this.isPlaying));
    on("back", "click", () => this.step(-1));
    on("forward", "click", () => this.step(1));
    on("time", "input", ({ value }) => this.seek(Number(value)));
    on("zoom", "input", () => this.draw());
    on("side", "change", ({ checked }) => {
      for (const run of this.runs) run.turn(checked);
      this.draw();
    });
    on("follow", "change", () => this.choose(this.chosen));
    on("closest", "click", () => this.visit(this.run.closest.time, this.run.closest.pair));
    on("event", "change", (select) => {
      const [{ time, agent, other }, at] = [this.run.events, select.selectedIndex - 1];
      if (at >= 0) this.visit(time[at], [agent[at], other[at]]);
    });
    for (const box of document.querySelectorAll("[id^=layer-]")) box.addEventListener("change", () => this.draw());
    const keys = { " ": () => this.play(!this.isPlaying), ArrowLeft: () => this.step(-1), ArrowRight: () => this.step(1) };
    for (const id of ["scene", "time"]) {
      byId(id).addEventListener("keydown", (event) => {
        if (!keys[event.key]) return;
        event.preventDefault();
        keys[event.key]();
      });
    }
    new ResizeObserver(() => this.draw()).observe(byId("scene"));
  }

  listenToScene() {
    const canvas = byId("scene");
    const pick = ({ offsetX, offsetY }, places, within) => {
      const distances = places.map(([x, y]) => Math.hypot(x - offsetX, y - offsetY));
      const least = extent(distances)[0];
      if (least < within && distances.includes(least)) this.choose(distances.indexOf(least));
    };
    let dragged = 0;
    canvas.addEventListener("pointerdown", (event) => {
      dragged = 0;
      canvas.setPointerCapture(event.pointerId);
    });
    canvas.addEventListener("pointermove", ({ buttons, movementX, movementY }) => {
      if (!buttons) return;
      dragged += Math.hypot(movementX, movementY);
      this.camera.pan = [this.camera.pan[0] + movementX, this.camera.pan[1] + movementY];
      this.draw();
    });
    canvas.addEventListener("click", (event) => {
      if (dragged < 5) pick(event, this.poses.map((pose) => this.scene.screen(pose)), 40);
    });
    byId("overview").addEventListener("click", (event) => pick(event, this.overview, 40));
    canvas.addEventListener("wheel", (event) => {
      if (!event.ctrlKey) return; // A plain wheel scrolls the page; a pinch comes with Ctrl.
      event.preventDefault();
      byId("zoom").valueAsNumber -= clamp(event.deltaY / 100, -0.3, 0.3);
      this.draw();
    }, { passive: false });
  }

  choose(agent) {
    this.chosen = byId("agent").selectedIndex = agent;
    this.camera.pan = [0, 0];
    for (const name of document.querySelectorAll(".key b")) name.textContent = shorten(this.run.names[agent]);
    this.draw();
  }

  visit(time, agents) {
    this.play(false);
    this.seek(time);
    this.choose(agents.includes(this.chosen) ? this.chosen : agents[0]);
  }

  // At rest the replay stands on a frame, so that nothing shown is interpolated.
  seek(time) {
    this.time = this.run.times[this.run.nearestFrame(time)];
    this.draw();
  }

  step(frames) {
    const { times } = this.run;
    this.play(false);
    this.seek(times[clamp(this.run.nearestFrame(this.time) + frames, 0, times.length - 1)]);
  }

  play(isPlaying) {
    cancelAnimationFrame(this.request);
    this.isPlaying = isPlaying;
    byId("play").textContent = isPlaying ? "Pause" : "Play";
    if (!isPlaying) return this.seek(this.time);
    if (this.time >= this.run.end) this.time = 0;
    let before;
    const advance = (now) => {
      const elapsed = Math.min((now - (before ?? now)) / 1000, 0.25);
      before = now;
      this.time += elapsed * Number(byId("rate").value);
      if (this.time >= this.run.end) return this.play(false);
      this.draw();
      this.request = requestAnimationFrame(advance);
    };
    this.request = requestAnimationFrame(advance);
  }

  draw() {
    const { run, time, chosen, camera, palette, companions } = this;
    const poses = (this.poses = run.poses(time));
    const [neighbours, gap] = [run.neighbours(chosen, time, poses), run.gap(time)];
    const layers = Object.fromEntries(this.layerNames.map((name) => [name, byId(`layer-${name}`).checked]));
    camera.zoom = byId("zoom").valueAsNumber;
    const follow = byId("follow").checked && isPresent(poses[chosen]);
    const state = { run, time, chosen, camera, palette, companions, poses, neighbours, gap, layers, follow };
    this.scene = new Scene(byId("scene"), state);
    this.scene.draw();
    if (run.onRoad) this.overview = drawOverview(byId("overview"), this.scene);
    drawTimeline(byId("timeline"), state);
    byId("time").value = time;
    byId("clock").textContent = `${time.toFixed(2)} s`;
    if (gap) {
      const size = gap.size ? `least gap ${gap.size.toFixed(gap.size < 10 ? 3 : 1)} m` : "contact";
      byId("gap").textContent = `${size}: ${gap.pair.map((agent) => shorten(run.names[agent], 18)).join(" and ")}`;
    }
    byId("gap").hidden = !gap;
    this.listNeighbours(neighbours);
  }

  // Always the same number of rows, so that the page does not jump.
  listNeighbours(neighbours) {
    const { run } = this;
    const distance = ({ truth }) => run.distance(truth, this.poses[this.chosen]);
    const nearest = neighbours.toSorted((a, b) => distance(a) - distance(b));
    const body = byId("neighbours").tBodies[0];
    body.replaceChildren();
    for (let row = 0; row < Math.min(NEIGHBOUR_ROWS, run.count - 1); row++) {
      const { truth, belief, age, isSensed } = nearest[row] ?? {};
      const cells = !truth ? ["\u00a0", "", "", ""] : [
        run.names[truth.agent],
        `${distance(nearest[row]).toFixed(1)} ${run.unit}`,
        isSensed ? "sensor" : ageText(age),
        belief ? `${run.distance(belief, truth).toFixed(3)} ${run.unit}` : "–",
      ];
      const line = body.insertRow();
      for (const text of cells) line.insertCell().textContent = text;
    }
  }
}

// Resolves to the player once the replay is on the page.
const replay = unpack(JSON.parse(byId("replay-data").textContent)).then((data) => new Player(data));
