// From the plane to a canvas, at one scale for both axes.

const FOLLOWED_LENGTH = 76; // m of road in view at zoom 0

// A canvas's context, cleared and in CSS pixels, with its size.
function freshContext(canvas) {
  const [width, height, ratio] = [canvas.clientWidth, canvas.clientHeight, devicePixelRatio];
  const [columns, rows] = [Math.round(width * ratio), Math.round(height * ratio)];
  if (canvas.width !== columns || canvas.height !== rows) [canvas.width, canvas.height] = [columns, rows];
  const pen = canvas.getContext("2d");
  pen.setTransform(ratio, 0, 0, ratio, 0, 0);
  pen.clearRect(0, 0, width, height);
  pen.font = "12px system-ui, sans-serif";
  pen.lineJoin = "round";
  return { pen, width, height };
}

function extent(values) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of values) {
    if (value < low) low = value;
    if (value > high) high = value;
  }
  return low <= high ? [low, high] : [0, 0];
}

// The least of 1, 2 or 5 times a power of ten that reaches `size`.
function roundStep(size) {
  const power = 10 ** Math.floor(Math.log10(size));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= size);
}

class Camera {
  zoom = 0;
  pan = [0, 0]; // pixels

  // Follow one pose, with the road running to the right; or, without one, take in everyone.
  aim(run, poses, followed, width, height) {
    // Off the road the frame holds the whole run, so that it stays still.
    const places = run.onRoad ? poses.map(({ x, y }) => run.toPlane(x, y)) : null;
    run.bounds ??= [extent(run.frames.x), extent(run.frames.y)];
    const [xs, ys] = places ? [0, 1].map((axis) => extent(places.map((p) => p[axis]))) : run.bounds;
    const margin = 4 * extent(run.length)[1] + 0.1 * Math.max(xs[1] - xs[0], ys[1] - ys[0]) || 1;
    let scale = Math.min(width / (xs[1] - xs[0] + margin), height / (ys[1] - ys[0] + margin));
    [this.x, this.y, this.angle] = [(xs[0] + xs[1]) / 2, (ys[0] + ys[1]) / 2, 0];
    if (followed && run.onRoad) {
      scale = width / FOLLOWED_LENGTH;
      const slack = (0.25 * height) / (scale * 2 ** this.zoom);
      const across = followed.y - clamp(followed.y, -slack, slack);
      [this.x, this.y, this.angle] = run.toPlane(followed.x, across);
    } else if (followed) {
      [this.x, this.y] = [followed.x, followed.y];
    }
    Object.assign(this, { width, height, scale: scale * 2 ** this.zoom });
    this.reach = (Math.hypot(width, height) / 2 + Math.hypot(...this.pan)) / this.scale;
  }

  toScreen([x, y]) {
    const [cos, sin, dx, dy] = [Math.cos(this.angle), Math.sin(this.angle), x - this.x, y - this.y];
    return [
      this.width / 2 + this.pan[0] + this.scale * (dx * cos + dy * sin),
      this.height / 2 + this.pan[1] - this.scale * (dy * cos - dx * sin),
    ];
  }

  // Whether a place is in view, or within `margin` of it in the plane's unit.
  sees(place, margin = 0) {
    const [[x, y], pixels] = [this.toScreen(place), margin * this.scale];
    return x > -pixels && x < this.width + pixels && y > -pixels && y < this.height + pixels;
  }
}
