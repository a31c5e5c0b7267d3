import re
from pathlib import Path

import numpy as np
import pytest

from sim.errors import ScenarioError, ScenarioWarning, collected
from sim.inputs import read_table
from sim.scenario.network import TraceSettings
from sim.setup.traces import read_trace
from support.networks import GAP, MS, Bench

MEASURED = Path(__file__).parents[4] / "shared/data/delay-5g"
DRIVE = "time(ms) delay(ms) cell\n1000 10 a\n1040 lost b\n1080 30\n"


@pytest.fixture
def write(tmp_path):
    def write(text):
        (tmp_path / "trace.txt").write_text(text)
        return str(tmp_path / "trace.txt")

    return write


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (DRIVE, {}),
        ("t(ms),delay(ms),lost (flag)\n0,10,no\n40,5,yes\n80,30,no\n", {}),
        ("t(ms),delay(ms),loss\n0,10,0\n40,5,1\n80,30,0\n", {}),
        ("t(ms),delay(ms),loss\n0,10,1\n40,,high\n80,30,0.2\n", {"empty": "lost"}),
        ("timestamp_s,note,latency_us\n0,a b,10000\n0.04,,\n0.08,?,30000\n", {"empty": "lost"}),
        ("t [s]\tRTT [ms]\tlost\n0\t20\t0\n0.04\t-1\t1\n0.08\t60\t0\n", {"scale": 0.5}),
        ("time (s);uplink delay (s)\n0,00;0,01\n0,04;NaN\n0,08;0,03\n", {}),
        ("time(ms) delay(ms)\n1722323788756 10 x 1\n1722323788796 nan\n1722323788836 30 y\n", {}),
        (
            "a,b\n0,10\n40,lost\n80,30\n",
            {"column": "b", "unit": "ms", "time_column": "a", "time_unit": "ms"},
        ),
        ("0 10\n40 nan\n80 30\n", {"column": 2, "unit": "ms", "interval": 0.04}),
        ("t(ms),rtt(ms)\n0,10\n40,0\n80,30\n", {"lost_value": 0}),
        ("t(ms),rtt(ms)\n0,10\n40,Err\n80,30\n", {"lost_value": ["err", 9999]}),
        ("t(ms),rtt(ms),s\n0,10,Success\n40,4001,TimedOut\n80,30,Success\n", {"lost_column": "s"}),
        ("t(ms),rtt(ms),s\n0,10,ping OK!\n40,2,not OK\n80,30,no error\n", {"lost_column": 3}),
        ("t(ms),rtt(ms),s\n0,10,down\n40,nan,failed\n80,30,up\n", {}),
        ("t(ms),rtt(ms),s\n0,10,OK\n40,2,False\n80,30,OK\n", {"lost_column": 3}),
        ("t(ms),rtt(ms)\n0,10\n40,-1.0\n80,30\n", {}),
        ("t(ms),rtt(ms)\n0,10\n40,Timeout\n80,30\n", {}),
        ("t(ms),rtt(ms)\n-9,\n0,10\n20,N/A\n40,lost\n80,30\n", {"empty": "skipped"}),
        ("n,t(ms),rtt(ms)\n65535,0,10\n1,80,30\n", {"sequence_column": "n"}),
        ("n,rtt(ms)\n7,10\n9,30\n", {"sequence_column": "n", "interval": 0.04}),
        (
            "time(ms),rtt(ms)\n1650000000,10\n1650000000.04,lost\n1650000000.08,30\n",
            {"time_unit": "s"},
        ),
        (
            "t rtt_ms\n2025-03-01 23:59:59.96 10\n2025-03-02 0:00:00 *\n2025-03-02 0:00:00.04 30",
            {},
        ),
        ("when;rtt_ms\n23:59:59,96;10\n00:00:00;lost\n00:00:00,04;30", {}),
        (
            '{"t_ms":0,"rtt":{"ms":10}}\n{"t_ms":40,"rtt":{"ms":"lost"}}\n{"t_ms":80,"rtt":{"ms":30}}',
            {"column": "rtt.ms", "unit": "ms"},
        ),
        ("t,rtt_ms\n0,10\n4.62962963e-7,lost\n9.25925926e-7,30", {"time_unit": "days"}),
        ("delay (uplink)\n10\nlost\n30\n", {"unit": "ms", "interval": 0.04}),
    ],
)
@pytest.mark.filterwarnings("error")
def test_the_same_drive_is_read_from_each_form(write, text, keys):
    trace = read_trace(TraceSettings(file=write(text), **keys), GAP)
    assert (trace.times / MS).tolist() == [0, 40, 80]
    assert (trace.delays / MS).tolist() == [10, 10, 30]
    assert (trace.lost.tolist(), trace.period) == ([0, 1, 0], 120 * MS)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("time(s) speed\n0 1\n", {}, "no delay column.*line 2.*trace.column"),
        ("time(s) rtt(ms) latency(ms)\n0 1 2\n", {}, "several columns"),
        ("time(s) delay\n0 1\n", {}, "line 2: .*no unit.*trace.unit"),
        ("time delay(ms)\n0 1\n", {}, "line 2: .*no unit.*trace.time_unit"),
        ("time(s) delay(m)\n0 1\n", {}, "not a unit of time"),
        ("time(s) delay(ms)\n0 1\n", {"unit": "s"}, "header gives the unit 'ms'"),
        ("time(s) delay(ms)\n0 1\n\n1 -4\n", {}, "line 4: '-4' is a negative delay"),
        ("time(s) delay(ms)\n0 1\n1 slow\n", {}, "line 3: .*'slow' is not a number"),
        ("time(s) delay(ms)\n0 1\nnoon 1\n", {}, "line 3: .*'noon' is not a number"),
        ("time(s) delay(ms) lost\n0 1 0\n1 1 2\n", {}, "line 3: '2' is neither"),
        ("time(s) delay(ms) lost\n0 1 failed\n1 1 late\n", {}, "line 3: .*'late' is not a number"),
        ("time(s) delay(ms)\n0 1\n0 2\n", {}, "same time"),
        ("10\nlost\n30\n", {"column": 1, "unit": "ms"}, "add a header line"),
        ("time(s) delay(ms)\n0 lost\n", {}, "no row has a delay"),
        ("time(s) delay(ms)\n0 1\n", {"column": 5}, "nothing in column 5"),
    ],
)
def test_a_bad_trace_is_refused(write, text, keys, message):
    with pytest.raises(ScenarioError, match=message):
        read_trace(TraceSettings(file=write(text), **keys), GAP)


def test_rows_out_of_order_or_without_times_bring_a_warning(write):
    with pytest.warns(ScenarioWarning, match="line 3: time goes backwards"):
        trace = read_trace(TraceSettings(file=write("t(s) delay(s)\n1 2\n0 3\n")), GAP)
    assert (trace.delays / 1e9).tolist() == [3, 2]
    with pytest.warns(ScenarioWarning, match="no time column"):
        trace = read_trace(TraceSettings(file=write("delay(s)\n2\n3\n")), GAP)
    assert (trace.times.tolist(), trace.period) == ([0, GAP], 2 * GAP)


def rows(times, delays, header="t(ms),rtt(ms)"):
    return "\n".join(
        [header, *(f"{time},{delay}" for time, delay in zip(times, delays, strict=True))]
    )


@pytest.mark.parametrize(
    ("text", "message", "keys"),
    [
        (rows((0, 40, 80), (9, "", 8)), "1 of 3 rows have no delay", {"empty": "skipped"}),
        (rows((0, 40, 80), (9, 0, 8)), "have the delay 0 .*lost_value = 0", {"lost_value": []}),
        (rows((0, 40, 80), (9, 9999, 8)), "lost_value = 9999", {"lost_value": 9999}),
        ("t_s,rtt_ms,s\n0,9,ok\n1,2,down!\n", "1 of 2 rows .* s says 'down!'", {"lost_column": 3}),
        (rows((1, 2, 5), (9, 7, 8), "seq,rtt(ms)"), "2 sequence numbers", {"sequence_column": 1}),
        (rows((1.65e9, 1.65e9 + 1), (9, 8)), "lasts 0.001 s; if it is Unix", {"time_unit": "s"}),
        (rows((1.65e12, 1.65e12 + 40), (9, 8), "t,rtt_ms"), "Unix time in ms", {"time_unit": "ms"}),
        (rows((0, 0.1, 0.2), (9, 7, 8)), "less than the gap between two", {"interval": 0.1}),
    ],
)
def test_a_second_reading_is_named_until_a_key_chooses(write, text, message, keys):
    usual = {"interval": 0.1} if text.startswith("seq") else {}
    with collected() as told:
        read_trace(TraceSettings(file=write(text), **usual), GAP)
    assert re.search(message, str(told[0]))
    assert f"trace.{next(iter(keys))}" in str(told[0])
    with collected() as told:
        read_trace(TraceSettings(file=write(text), **usual | keys), GAP)
    assert not told


@pytest.mark.parametrize(
    ("times", "gap"),
    [
        (["1.6504E+12"] * 6 + ["1.6505E+12"] * 4, GAP),
        ([7000] + [8000] * 4 + [9000] * 4 + [1e4], 250 * MS),
    ],
)
def test_rows_whose_times_were_rounded_are_all_played(write, times, gap):
    with pytest.warns(ScenarioWarning, match=r"t\(ms\) is rounded .*trace.interval"):
        trace = read_trace(TraceSettings(file=write(rows(times, range(20, 30)))), GAP)
    assert (trace.delays / MS).tolist() == list(range(20, 30))
    assert trace.times.tolist() == [gap * row for row in range(10)]


def delays(log):
    return (log.delay / MS).fillna(-1).tolist()


def test_a_row_holds_until_the_next_and_the_trace_loops(write):
    log = Bench(trace={"file": write(DRIVE)}, delay=0.001).rounds(8)
    assert delays(log) == [11, 11, -1, -1, 31, 31, 11, 11]


def test_each_link_may_start_elsewhere_in_the_trace(write):
    trace = {"file": write(DRIVE), "offset": -0.02}
    bench = Bench([0, 1, 2], trace=trace, links=[{"receiver": 3, "trace_offset": 0.04}])
    assert delays(bench.rounds(2)) == [30, -1, 10, -1]
    spread = Bench(np.arange(40), trace=trace | {"spread": 0.12}).rounds(1, range(40))
    assert np.unique(delays(spread), return_counts=True)[1] == pytest.approx([520] * 3, abs=70)


def test_a_trace_that_does_not_loop_must_cover_the_run(write):
    trace = {"file": write(DRIVE), "loop": False}
    assert delays(Bench(trace=trace, end=120 * MS).rounds(7))[-1] == 30
    with pytest.raises(ScenarioError, match=r"to 0\.2 s, but it covers 0 s to 0\.12 s"):
        Bench(trace=trace, end=200 * MS)


@pytest.mark.skipif(not MEASURED.exists(), reason="the 5G measurements are not beside the checkout")
@pytest.mark.parametrize(
    ("name", "rows", "median", "worst"),
    [("arterial_n8_v80_run03.txt", 981, 18, 32), ("south_n8_v10_04.txt", 1219, 41, 8182)],
)
def test_the_5g_measurements_load_as_they_are(name, rows, median, worst):
    trace = read_trace(TraceSettings(file=str(MEASURED / name)), GAP)
    assert (len(trace.delays), np.median(trace.delays) / MS) == (rows, median)
    assert (trace.delays.max(), trace.lost.any()) == (worst * MS, False)


def test_a_file_is_parsed_once_for_each_content_and_warns_each_time(write, monkeypatch):
    parsed = []

    def counted(*arguments):
        parsed.append(arguments)
        return read_table(*arguments)

    monkeypatch.setattr("sim.setup.traces.read_table", counted)
    path = write("delay(ms)\n10\n20\n")
    for gap, offset in [(GAP, 0), (3 * GAP, 1)]:
        with pytest.warns(ScenarioWarning, match="no time column"):
            assert read_trace(TraceSettings(file=path, offset=offset), gap).times[1] == gap
    assert len(parsed) == 1
    with pytest.warns(ScenarioWarning, match="no time column"):
        assert (
            read_trace(TraceSettings(file=write("delay(ms)\n10\n30\n")), GAP).delays[1] == 30 * MS
        )
