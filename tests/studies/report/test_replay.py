"""The replay in headless Chromium. `opened` fails on any console message or request."""

import numpy as np
import pytest

import sim
from studies.report import replay, write_report
from studies.report.page import Page
from support.browser import chromium, opened

NAMES = ["</script><script>alert(1)</script>", "$x <img src=x>"]
MILLIMETRE = 1e-3


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture(scope="module")
def five_cars():
    return sim.run("five-cars", {f"agents.{n}.name": name for n, name in enumerate(NAMES, 1)})


@pytest.fixture(scope="module")
def five_cars_page(five_cars, tmp_path_factory):
    file = tmp_path_factory.mktemp("report") / "five-cars.html"
    write_report(five_cars, file)
    return file


@pytest.fixture
def replay_of(browser, tmp_path):
    def open_replay(*runs):
        page = Page("replay")
        replay.add_replay(page, {f"run {n}": run for n, run in enumerate(runs, 1)})
        page.write(tmp_path / "replay.html")
        return opened(browser, tmp_path / "replay.html")

    return open_replay


def scrub(page, time):
    page.locator("#time").fill(str(time))


def poses(page):
    return np.array(page.evaluate("player.poses.map(({ x, y, third }) => [x, y, third])"))


def at(table, time):
    return table[np.isclose(table.time, time)]


def test_the_page_of_five_cars_is_under_five_megabytes(five_cars_page):
    assert five_cars_page.stat().st_size < 5_000_000


def test_scrubbing_and_playing_move_the_cars(browser, five_cars, five_cars_page):
    with opened(browser, five_cars_page) as page:
        picture = page.evaluate("scene.toDataURL()")
        page.click("#time")  # in its middle
        time = page.evaluate("player.time")
        assert time == pytest.approx(60, abs=1)
        expected = at(five_cars.states, time)[["s", "y", "heading"]].to_numpy()
        assert poses(page) == pytest.approx(expected, abs=MILLIMETRE)
        assert page.evaluate("scene.toDataURL()") != picture
        page.click("#play")
        page.locator("#clock", has_not_text=f"{time:.2f} s").wait_for()
        page.click("#play")
        assert page.evaluate("player.time") > time
        assert not page.evaluate("player.isPlaying")
        page.select_option("#agent", index=3)
        assert page.evaluate("player.camera.x") == poses(page)[3, 0]
        assert page.locator("#agent option").all_text_contents()[:2] == NAMES
        widths = page.evaluate("[...document.images].map((image) => image.naturalWidth)")
        assert len(widths) >= 6 and all(widths)


def test_thinning_keeps_the_closest_approach(five_cars, replay_of, monkeypatch):
    monkeypatch.setattr(replay, "BUDGET", 12_000)
    with replay_of(five_cars) as page:
        assert page.evaluate("player.run.times.length") < 600
        assert "Thinned" in page.inner_text("#remarks")
        page.click("#closest")
        assert f"least gap {five_cars.summary['min_gap']:.3f} m" in page.inner_text("#gap")
        time = five_cars.summary["min_gap_time"]
        assert page.evaluate("player.time") == pytest.approx(time, abs=1e-6)
        expected = [
            [np.interp(time, rows.time, rows[name]) for name in ("s", "y", "heading")]
            for _, rows in five_cars.states.groupby("agent")
        ]
        assert poses(page) == pytest.approx(np.array(expected), abs=MILLIMETRE)


def test_beliefs_plans_and_keep_out_are_the_chosen_cars(replay_of):
    late = {"network.delay": 0.4, "controller.prediction": "derivative", "duration": 3}
    run = sim.run("overtake", late)
    belief = at(run.beliefs, 2).query("agent == 1").iloc[0]
    assert abs(belief.y - at(run.states, 2).y.iloc[1]) > 10 * MILLIMETRE
    with replay_of(run, sim.run("overtake", {"duration": 1})) as page:
        scrub(page, 2)
        (seen,) = page.evaluate("player.scene.neighbours")
        shown = seen["belief"]["x"], seen["belief"]["y"], seen["age"]
        assert shown == pytest.approx((belief.s, belief.y, 0.4), abs=2 * MILLIMETRE)
        plan = at(run.plans, 2).query("agent == 1")[["s", "y"]].to_numpy()
        assert page.evaluate("player.run.plan(0, 2)") == pytest.approx(plan, abs=MILLIMETRE)
        # Δs²/8 + Δy²/4 = 1
        assert page.evaluate("player.run.keepOutAxes(...player.poses)") == [8**0.5, 2]
        page.select_option("#run", label="run 2")
        assert page.inner_text("#clock") == "1.00 s"


def test_cars_on_a_bend_stand_where_the_run_put_them(replay_of):
    arcs = [{"length": 20}, {"length": 200, "radius": 100}]
    run = sim.run("overtake", {"duration": 3, "road.arcs": arcs})
    with replay_of(run) as page:
        scrub(page, 3)
        places = page.evaluate("player.poses.map(({ x, y }) => player.run.toPlane(x, y))")
    expected = at(run.states, 3)[["plane_x", "plane_y"]].to_numpy()
    assert np.array(places)[:, :2] == pytest.approx(expected, abs=5 * MILLIMETRE)


def test_drones_can_be_seen_from_the_side(replay_of):
    run = sim.run("drones", {"duration": 1, "network.delay": 0.3})
    belief = at(run.beliefs, 0.8).query("agent == 1").iloc[0]
    with replay_of(run) as page:
        scrub(page, 0.8)
        page.select_option("#agent", index=0)
        page.check("#side")
        expected = at(run.states, 0.8)[["x", "z", "y"]].to_numpy()
        assert poses(page) == pytest.approx(expected, abs=MILLIMETRE)
        seen = page.evaluate("player.scene.neighbours[0].belief")
    assert (seen["y"], seen["third"]) == pytest.approx((belief.z, belief.y), abs=2 * MILLIMETRE)


def test_agents_come_go_and_grow(replay_of):
    changes = [{"time": 1.5, "parameters": {"length": 9.0}}]
    stay = {"agents.2.enters_at": 1.0, "agents.2.leaves_at": 2.0, "agents.2.s": 60, "duration": 3}
    with replay_of(sim.run("overtake", stay | {"agents.1.changes": changes})) as page:
        page.select_option("#agent", "1")
        for time, shown, length in ((0.5, [0], 4), (1.2, [0, 1], 4), (2.5, [0], 9), (1, [0, 1], 4)):
            scrub(page, time)
            assert page.evaluate("player.scene.visible.map((pose) => pose.agent)") == shown
            assert page.evaluate("player.run.length[0]") == length
            assert page.locator("#gap").is_visible() == (len(shown) == 2)


def test_a_robot_has_a_heading_and_obstacles_but_no_ellipse(replay_of):
    run = sim.run("robot", {"duration": 5})
    with replay_of(run) as page:
        scrub(page, 3)
        heading = page.evaluate("player.poses[0].heading")
        assert heading == pytest.approx(at(run.states, 3).heading.item(), abs=1e-3)
        assert page.evaluate("[player.run.forbidden.length, player.run.keepOut]") == [2, [None]]


def test_a_shielded_car_shows_its_wall_and_whom_it_follows_and_leads(replay_of):
    agents = [
        {"s": s, "lane": lane, "speed": 20} for s, lane in ((0, 1), (50, 1), (55, 2), (99, 1))
    ]
    settings = {"road": {"lanes": 2}, "controller": {"shield": True}}
    with replay_of(sim.run({"duration": 0.5, "agents": agents, **settings})) as page:
        pacts = page.evaluate("player.run.pacts(1, 0, player.poses)")
        road = page.evaluate("player.run.road")
    assert road == {"lanes": 2, "width": 7}
    found = {agreement["truth"]["agent"] + 1: agreement for agreement in pacts}
    assert {n: agreement["role"] for n, agreement in found.items()} == {
        1: "follower",
        3: "wall",
        4: "followed",
    }
    assert found[3]["place"] == pytest.approx(0, abs=0.01)
    assert found[4]["ahead"] == pytest.approx(49 - 2 + 20**2 / 16, abs=1.5)


def test_no_label_lies_on_a_body(replay_of):
    with replay_of(sim.run("drones", {"duration": 3})) as page:
        page.check("#side")
        page.click("#closest")
        labels = page.evaluate("player.scene.labels")
        centres = page.evaluate("player.poses.map((pose) => player.scene.screen(pose))")
    assert len(labels) == len(centres) == 8
    for label in labels:
        for x, y in centres:
            assert not (label["left"] < x < label["right"] and abs(y - label["top"] - 7) < 20)
