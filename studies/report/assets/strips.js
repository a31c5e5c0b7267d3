// The two strips under the scene: all cars along the road, and the run along its time.

const INSET = 8; // pixels: half a slider's thumb, so that the cursor lies under the pointer

// Returns where each agent was drawn.
function drawOverview(canvas, scene) {
  const { pen, width, height } = freshContext(canvas);
  const { poses, camera, own } = scene;
  const [first, last] = extent(poses.map((pose) => pose.x));
  const span = Math.max(last - first, 2 * FOLLOWED_LENGTH);
  const toScreen = (x) => width / 2 + ((x - (first + last) / 2) / span) * (width - 160);
  pen.fillStyle = "#dde2e8";
  pen.fillRect(0, 0, width, 1);
  pen.fillRect(70, height / 2, width - 140, 1);
  if (scene.follow) {
    const [centre, half] = [own.x - camera.pan[0] / camera.scale, camera.width / 2 / camera.scale];
    pen.fillStyle = "#0072b218";
    pen.fillRect(toScreen(centre - half), 4, toScreen(centre + half) - toScreen(centre - half), height - 8);
  }
  Object.assign(pen, { fillStyle: FAINT, textAlign: "left" });
  pen.fillText("all cars", 12, height / 2 + 4);
  pen.textAlign = "right";
  pen.fillText(`${(last - first).toFixed(0)} m`, width - 10, height / 2 + 4);
  return poses.map(({ agent, x, y }) => {
    const place = [toScreen(x), height / 2 - clamp(2 * y, -11, 11)];
    pen.beginPath();
    pen.arc(...place, agent === own.agent ? 5 : poses.length > 60 ? 2 : 3.5, 0, 2 * Math.PI);
    pen.fillStyle = scene.colour(agent);
    pen.fill();
    if (agent === own.agent) pen.stroke();
    return place;
  });
}

function drawTimeline(canvas, { run, time }) {
  const { pen, width, height } = freshContext(canvas);
  const toScreen = (at) => INSET + (at / (run.end || 1)) * (width - 2 * INSET);
  const floor = height - 18;
  const { gap } = run.frames;
  if (gap) {
    const top = Math.log1p(extent(gap)[1]) || 1;
    pen.beginPath();
    pen.moveTo(toScreen(0), floor);
    gap.forEach((size, frame) => pen.lineTo(toScreen(run.times[frame]), floor - ((floor - 18) * Math.log1p(size || 0)) / top));
    pen.lineTo(toScreen(run.end), floor);
    pen.fillStyle = "#0072b238";
    pen.fill();
  }
  Object.assign(pen, { fillStyle: FAINT, textAlign: "right" });
  const key = [gap && "shaded: least gap", run.events.time.length && "ticks: events"];
  pen.fillText(key.filter(Boolean).join(" · "), width - INSET, 12);
  pen.fillRect(INSET, floor, width - 2 * INSET, 0.5);
  const step = roundStep(((run.end || 1) * 80) / width);
  for (let mark = 0; mark * step <= run.end + INSTANT; mark++) {
    const x = toScreen(mark * step);
    pen.textAlign = mark === 0 ? "left" : x > width - 30 ? "right" : "center";
    pen.fillText(`${tidy(mark * step)} s`, x, height - 4);
  }
  run.events.time.forEach((at, index) => {
    const isAlarm = ["contact", "off road", "controller died", "violation", "diverged", "unproven", "sumo collision"].includes(run.events.kind[index]);
    const length = isAlarm ? 24 : 6;
    pen.fillStyle = isAlarm ? ALARM : FAINT;
    pen.fillRect(toScreen(at) - 0.75, floor - length, 1.5, length);
  });
  pen.fillStyle = INK;
  pen.fillRect(toScreen(time) - 1, 0, 2, floor);
  pen.beginPath();
  pen.arc(toScreen(time), floor, 5, 0, 2 * Math.PI);
  pen.fill();
}
