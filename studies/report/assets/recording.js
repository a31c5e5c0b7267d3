// One run, as it was at any time. On a road, x runs along the centre line and y across it.

const INSTANT = 1e-6; // s: the resolution of packed times

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const mix = (from, to, share) => (share ? from + share * (to - from) : from);
const isPresent = (pose) => Number.isFinite(pose.x);

// The first index in [low, high) whose sorted value exceeds `value`, or else `high`.
function firstAbove(sorted, value, low = 0, high = sorted.length) {
  while (low < high) {
    const middle = (low + high) >> 1;
    if (sorted[middle] > value) high = middle;
    else low = middle + 1;
  }
  return low;
}

// The index at or before `value`, the one after, and how far between them it lies.
function bracket(sorted, value) {
  const before = Math.max(firstAbove(sorted, value) - 1, 0);
  const after = Math.min(before + 1, sorted.length - 1);
  const span = sorted[after] - sorted[before];
  return [before, after, span ? clamp((value - sorted[before]) / span, 0, 1) : 0];
}

class Recording {
  isSideways = false;

  constructor(data) {
    Object.assign(this, data);
    this.count = this.names.length;
    this.times = this.frames.time;
    this.end = this.times.at(-1);
    this.isCurved = Boolean(this.road.s);
  }

  // From the side, the height runs up the screen and y into it.
  turn(isSideways) {
    if (!this.hasHeight || isSideways === this.isSideways) return;
    const swap = (table, first, second) => {
      if (table?.[first]) [table[first], table[second]] = [table[second] ?? table[first].map(() => NaN), table[first]];
    };
    swap(this.frames, "y", "third");
    swap(this.plans, "y", "z");
    swap(this.views, "errorY", "errorZ");
    [this.isSideways, this.bounds] = [isSideways, null];
  }

  distance(first, second) {
    const [from, to] = [first, second].map(({ x, y }) => this.toPlane(x, y));
    return Math.hypot(from[0] - to[0], from[1] - to[1], this.onRoad ? 0 : first.third - second.third);
  }

  // Whether a controller of ours drives it. Under SUMO that changes on the way.
  isOurs(agent, time) {
    if (!this.ours) return this.behaviour[agent] === "cooperative";
    return this.ours[agent].some(([from, until]) => from - INSTANT <= time && time < until - INSTANT);
  }

  nearestFrame(time) {
    const [before, after, share] = bracket(this.times, time);
    return share > 0.5 ? after : before;
  }

  // Each agent's pose. `third` is the heading on a road, and else the height.
  // One that is absent has NaN for all. Bodies take the size that they have at this time.
  poses(time) {
    for (const sizes of this.resized) {
      const [before, after, share] = bracket(sizes.time, time + INSTANT);
      for (const side of ["length", "width"]) this[side][sizes.agent] = mix(sizes[side][before], sizes[side][after], share);
    }
    const [before, after, share] = bracket(this.times, time);
    const { x, y, third, speed, heading } = this.frames;
    return this.names.map((_, agent) => {
      const start = agent * this.times.length;
      const at = (column) => mix(column[start + before], column[start + after], share);
      return { agent, x: at(x), y: at(y), third: at(third), speed: speed ? at(speed) : NaN, heading: heading ? at(heading) : NaN };
    });
  }

  // The least gap in the nearest frame, and between whom.
  gap(time) {
    const { gap, pair } = this.frames;
    const frame = this.nearestFrame(time);
    if (!Number.isFinite(gap?.[frame])) return null;
    return { size: gap[frame], pair: [pair[frame], pair[this.times.length + frame]] };
  }

  // The rows of an agent's newest snapshot, unless it has missed one, as after a failure.
  snapshot(table, agent, time) {
    if (!table || (this.ours && !this.isOurs(agent, time))) return [];
    const start = firstAbove(table.agent, agent - 1);
    const end = firstAbove(table.time, time + INSTANT, start, firstAbove(table.agent, agent));
    if (end === start || time - table.time[end - 1] > 1.99 * table.interval) return [];
    const first = firstAbove(table.time, table.time[end - 1] - INSTANT / 2, start, end);
    return Array.from({ length: end - first }, (_, offset) => first + offset);
  }

  plan(agent, time) {
    return this.snapshot(this.plans, agent, time).map((row) => [this.plans.x[row], this.plans.y[row]]);
  }

  // What an agent knows of its neighbours. A belief moves with the truth between snapshots,
  // at its last error: left in place, it would show an error that the agent never made.
  neighbours(agent, time, poses) {
    const { other, age, sensed, errorX, errorY, errorZ, halfLength, halfWidth } = this.views ?? {};
    const rows = isPresent(poses[agent]) ? this.snapshot(this.views, agent, time) : [];
    return rows.filter((row) => isPresent(poses[other[row]])).map((row) => {
      const truth = poses[other[row]];
      const third = truth.third + (errorZ?.[row] ?? 0);
      return {
        truth,
        age: age[row],
        isSensed: sensed?.[row] >= 0.5,
        belief: errorX && { ...truth, x: truth.x + errorX[row], y: truth.y + errorY[row], third },
        halves: halfLength && [halfLength[row], halfWidth[row]],
      };
    });
  }

  // An agent's pacts. Each role names the other car; a leader's are known from its followers'.
  pacts(agent, time, poses) {
    if (!this.roles || !isPresent(poses[agent])) return [];
    const { other, role, place, ahead } = this.roles;
    const own = this.snapshot(this.roles, agent, time).map((row) => ({
      truth: poses[other[row]],
      role: ["followed", "asked", "wall"][role[row]],
      place: place[row],
      ahead: ahead[row],
    }));
    const follows = (pose) => this.snapshot(this.roles, pose.agent, time).some((row) => other[row] === agent && role[row] < 2);
    const led = poses.filter((pose) => !own.some(({ truth }) => truth === pose) && follows(pose));
    return [...own, ...led.map((truth) => ({ truth, role: "follower" }))].filter(({ truth }) => isPresent(truth));
  }

  // On a circuit, the copy of a place that is nearest to another.
  nearTo(x, reference) {
    const { lap } = this.road;
    return lap ? x - lap * Math.round((x - reference) / lap) : x;
  }

  // The half-axes of the ellipse around `other` that `own` keeps its centre out of.
  keepOutAxes(own, other, otherHalves) {
    const { axes, clearance } = this.keepOut[own.agent];
    if (axes) return axes;
    const halves = ({ agent, third }) => {
      const [straight, turned] = [Math.abs(Math.cos(third)), Math.abs(Math.sin(third))];
      const [length, width] = [this.length[agent], this.width[agent]];
      const sides = [length * straight + width * turned, length * turned + width * straight];
      return sides.map((side) => (side + clearance) / 2);
    };
    const theirs = otherHalves ?? halves(other);
    return halves(own).map((half, axis) => Math.SQRT2 * (half + theirs[axis]));
  }

  // A place in the plane, and the direction of the road there. Past its ends an open one goes straight on.
  toPlane(x, y) {
    if (!this.isCurved) return [x, y, 0];
    const { s, plane_x, plane_y, direction } = this.road;
    x = this.nearTo(x, (s[0] + s.at(-1)) / 2);
    const [before, after, share] = bracket(s, x);
    const at = (column) => mix(column[before], column[after], share);
    const [angle, beyond] = [at(direction), x - at(s)];
    const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
    return [at(plane_x) + beyond * cos - y * sin, at(plane_y) + beyond * sin + y * cos, angle];
  }

  // The corners of a true footprint, in the plane.
  outline({ agent, x, y, third }) {
    const [length, width] = [this.length[agent] / 2, this.width[agent] / 2];
    if (!this.onRoad) return this.ellipse(x, y, length, width);
    const corners = [[length, width], [-length, width], [-length, -width], [length, -width]];
    return this.onBody({ x, y, third }, corners);
  }

  onBody({ x, y, third }, points) {
    const [centreX, centreY, road] = this.toPlane(x, y);
    const [cos, sin] = [Math.cos(road + third), Math.sin(road + third)];
    return points.map(([a, b]) => [centreX + a * cos - b * sin, centreY + a * sin + b * cos]);
  }

  ellipse(x, y, along, across) {
    return Array.from({ length: 48 }, (_, index) => {
      const angle = (index * Math.PI) / 24;
      return this.toPlane(x + along * Math.cos(angle), y + across * Math.sin(angle));
    });
  }
}
