"""SUMO reads its own configuration, and writes where it would by itself."""

import contextlib
import shutil
import socket
import subprocess
from pathlib import Path

import pytest
import sumo

import sim
from sim.inputs import carried
from sim.sources.loading import named_files
from support.sumo_files import net

pytestmark = pytest.mark.filterwarnings("error::sim.ScenarioWarning")

NONE = {"sumo.connected": "none"}
NET = '<net-file value="map.net.xml"/>'
LOOPS = '<inductionLoop id="d" lane="wm_0" pos="20" period="1" file="{}"/>'
WITH_LOOPS = NET + '<additional-files value="more/loops.xml"/>'


@pytest.fixture
def study(tmp_path, monkeypatch):
    """A folder with a map and its traffic. The working directory is another."""
    folder = tmp_path / "study"
    for made in (folder / "out", folder / "more/out", tmp_path / "elsewhere"):
        made.mkdir(parents=True)
    for name in ("map.net.xml", "my map.net.xml"):
        (folder / name).write_text(net("crossroads"))
    flow = '<flow id="f" from="wm" to="me" end="10" period="2" departSpeed="max"/>'
    (folder / "cars.xml").write_text(f"<routes>{flow}</routes>")
    (folder / "more/loops.xml").write_text(f"<additional>{LOOPS.format('out/d.xml')}</additional>")
    (folder / "chosen.txt").write_text("edge:wm\n")
    monkeypatch.setenv("STUDY", str(folder))
    monkeypatch.chdir(tmp_path / "elsewhere")
    return folder


def configure(folder, options, name="run.sumocfg"):
    rest = '<route-files value="cars.xml"/><end value="3"/>'
    (folder / name).write_text(f"<configuration>{options}{rest}</configuration>")
    return str(folder / name)


def files_in(folder):
    return {path for path in folder.parent.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("options", "inputs"),
    [
        (WITH_LOOPS, ["loops.xml"]),
        (NET + '<output-prefix value="out/"/><tripinfo value="trips.xml"/><l value="log"/>', []),
        (
            NET + '<fcd-output value="f.xml"/>'
            '<fcd-output.filter-edges.input-file value="chosen.txt"/>',
            ["chosen.txt"],
        ),
        (
            NET + '<device.ssm.probability value="1"/><device.ssm.file value="near.xml"/>'
            '<save-state.times value="2"/><save-state.prefix value="state"/>',
            [],
        ),
        ('<net-file value="${STUDY}/map.net.xml"/><summary value="${STUDY}/out/s.xml"/>', []),
        ("<n>map.net.xml</n><verbose>true</verbose><duration-log.statistics value='true'/>", []),
        ('<net v="my%20map.net.xml"/>', []),
        ('<n value="../study/map.net.xml"/><summary value="../elsewhere/s.xml"/>', []),
    ],
    ids=["detector", "prefix", "filter", "devices", "variable", "text", "escapes", "parent"],
)
def test_it_runs_what_sumo_runs_and_leaves_the_same_files(study, capfd, options, inputs):
    file, before = configure(study, options, "run.sumo.cfg"), files_in(study)
    subprocess.run(
        [Path(sumo.SUMO_HOME, "bin", "sumo"), "-c", file], check=True, capture_output=True
    )
    written = files_in(study) - before
    for path in written:
        path.unlink()
    sim.load_scenario(file, NONE)
    assert files_in(study) == before, "checking it writes nothing"
    run = sim.run(file, NONE)
    assert files_in(study) - before == written and list(run.vehicles.name) == ["f.0", "f.1"]
    names = {Path(path).name.removeprefix("my ") for path in run.files}
    assert names == {"run.sumo.cfg", "map.net.xml", "cars.xml", *inputs}
    assert capfd.readouterr() == ("", "")


def test_a_worker_that_lacks_the_files_runs_the_copies_that_it_is_given(study):
    options = WITH_LOOPS + '<output-prefix value="x"/><fcd-output value="out/f.xml"/>'
    here = sim.run(configure(study, options), NONE)
    files = named_files(sim.load_scenario(here.scenario))
    shutil.rmtree(study)
    with carried(files):
        assert sim.run(here.scenario | {"seed": 1}).states.time.max() == 3
        assert sim.run(here.scenario).states.equals(here.states)
    assert not files_in(study)


def test_an_output_without_a_folder_brings_a_warning(study):
    with pytest.warns(sim.ScenarioWarning, match="fcd-output is not kept"):
        sim.run(configure(study, NET + '<fcd-output value="gone/f.xml"/>'), NONE)


def test_it_runs_although_the_file_asks_only_to_be_saved(study):
    with pytest.warns(sim.ScenarioWarning, match="runs as a copy"):
        assert sim.run(configure(study, NET + '<save-configuration value="a.xml"/>'), NONE).complete


def test_no_socket_is_opened(study):
    with socket.create_server(("127.0.0.1", 0)) as server:
        port = server.getsockname()[1]
        # Were SUMO to listen there, it would find the port taken.
        assert sim.run(configure(study, NET + f'<remote-port value="{port}"/>'), NONE).complete
        address = f"127.0.0.1:{port}"
        (study / "more/loops.xml").write_text(f"<additional>{LOOPS.format(address)}</additional>")
        for options in (WITH_LOOPS, NET + f'<netstate value="{address}"/>'):
            with pytest.raises(sim.ScenarioError, match=f"goes to the socket '{address}'"):
                sim.run(configure(study, options), NONE)
        server.setblocking(False)
        with contextlib.suppress(BlockingIOError):
            pytest.fail(f"a connection from {server.accept()[1]}")
