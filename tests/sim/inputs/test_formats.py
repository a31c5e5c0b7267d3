"""Tables that come as logs of ping, JSON, workbooks and archives, and their dates."""

import datetime
import gzip
import io
import json
import zipfile

import openpyxl
import pytest

from sim.errors import ScenarioError, collected
from sim.inputs import carried, dates, read_table
from sim.scenario.network import TraceSettings
from sim.setup.traces import read_trace

LINUX = """PING host (192.0.2.1) 56(84) bytes of data.
no answer yet for icmp_seq=1
64 bytes from host (192.0.2.1): icmp_seq=3 ttl=60 time=30.0 ms
64 bytes from host (192.0.2.1): icmp_seq=2 ttl=60 time=1200 ms
64 bytes from host (192.0.2.1): icmp_seq=3 ttl=60 time=77.0 ms (DUP!)
From 192.0.2.9 icmp_seq=4 Destination Host Unreachable
64 bytes from host (192.0.2.1): icmp_seq=5 ttl=60 time=0.500 ms
^C
--- host ping statistics ---
6 packets transmitted, 3 received, +1 duplicates, 50% packet loss, time 1004ms
rtt min/avg/max/mdev = 0.5/410/1200/1 ms
"""
STAMPED = """PING 2001:db8::1(2001:db8::1) from 2001:db8::2 : 56 data bytes
[1700000000.430000] 64 Bytes von 2001:db8::1: icmp_seq=3 ttl=60 Zeit=30,0 ms
[1700000001.400000] 64 Bytes von 2001:db8::1: icmp_seq=2 ttl=60 Zeit=1200 ms
[1700000000.800500] 64 Bytes von 2001:db8::1: icmp_seq=5 ttl=60 Zeit=0,500 ms
[1700000001.200000] no answer yet for icmp_seq=6
"""
MACOS = """$ ping host
PING host (192.0.2.1): 56 data bytes
Request timeout for icmp_seq 0
Request timeout for icmp_seq 1
64 bytes from 192.0.2.1: icmp_seq=1 ttl=60 time=1200.000 ms
64 bytes from 192.0.2.1: icmp_seq=2 ttl=60 time=30.000 ms
ping: sendto: No route to host
64 bytes from 192.0.2.1: icmp_seq=4 ttl=60 time=0.500 ms

--- host ping statistics ---
6 packets transmitted, 3 packets received, 50.0% packet loss
"""
WINDOWS = """C:\\Users\\a>ping -n 6 host

Pinging host [192.0.2.1] with 32 bytes of data:
Request timed out.
Reply from 192.0.2.1: bytes=32 time=1200ms TTL=60
Reply from 192.0.2.1: bytes=32 time=30ms TTL=60
Reply from 192.0.2.9: Destination host unreachable.
Reply from 192.0.2.1: bytes=32 time<1ms TTL=60
General failure.

Ping statistics for 192.0.2.1:
    Packets: Sent = 6, Received = 4, Lost = 2 (33% loss),
Approximate round trip times in milli-seconds:
    Minimum = 0ms, Maximum = 1200ms, Average = 410ms
"""
FRENCH = """Envoi d'une requête 'Ping'  192.0.2.1 avec 32 octets de données :
Délai d'attente de la demande dépassé.
Réponse de 192.0.2.1 : octets=32 temps=1200 ms TTL=60
Réponse de 192.0.2.1 : octets=32 temps=30 ms TTL=60
Délai d'attente de la demande dépassé.
Réponse de 192.0.2.1 : octets=32 temps<1ms TTL=60
Délai d'attente de la demande dépassé.
Ctrl+C
"""
DELAYS = [None, 1200, 30, None, 0.5, None]


def replayed(content, **keys):
    """The times in s, the delays in ms or None, and the warnings."""
    with carried({"/trace": content}), collected() as told:
        trace = read_trace(TraceSettings(file="/trace", **keys), 10**7)
    delays = [None if lost else d / 1e6 for d, lost in zip(trace.delays, trace.lost, strict=True)]
    return (trace.times / 1e9).tolist(), delays, " ".join(map(str, told))


@pytest.mark.parametrize(
    ("content", "interval"),
    [
        (LINUX.encode(), 0.2),
        (LINUX.replace(" ", "\xa0").encode(), 0.2),
        (LINUX.replace("time=", "time=\x1b[1;32m").replace(" ms", "\x1b[0m ms").encode(), 0.2),
        (f"```\n{LINUX}```".encode(), 0.2),
        (STAMPED.encode(), 0.2),
        (MACOS.encode(), None),
        (WINDOWS.replace("\n", "\r\n").encode("utf-16"), None),
        (FRENCH.encode("cp850"), None),
    ],
)
def test_ping_gives_a_row_for_each_request(content, interval):
    times, delays, told = replayed(content)
    assert delays == DELAYS
    assert times == pytest.approx([(interval or 1) * row for row in range(6)])
    assert ("trace.interval" in told) == (interval is None) == bool(told)
    assert replayed(content, interval=0.5)[::2] == ([0, 0.5, 1, 1.5, 2, 2.5], "")


def test_ping_counts_on_where_its_numbers_begin_again_and_tells_of_a_cut():
    reply = "64 bytes from a: icmp_seq={} ttl=1 time=5 ms\n"
    log = "".join(map(reply.format, (65534, 65535, 1)))
    assert replayed(log.encode())[1] == [5, 5, None, 5]
    assert "counts 4 replies, and only 3" in replayed(LINUX.replace("3 rec", "4 rec").encode())[2]
    assert replayed((LINUX * 2).encode())[1] == DELAYS * 2


def test_the_slips_of_one_release_of_ping_are_not_believed():
    log = LINUX.replace("30.0", "29.10").replace("1004ms", "50ms")
    times, delays, told = replayed(log.encode())
    assert (times[1], delays, "trace.interval" in told) == (1.0, DELAYS, True)
    assert replayed(log.replace("/1 ms", "/1 ms, pipe 3").encode())[0][1] == 0.01


def test_irtt_gives_the_round_trip_or_either_way():
    def trip(number, lost):
        delay = {"rtt": 30e6, "send": 20e6, "receive": 10e6} if lost == "false" else {}
        sent = {"wall": 1700000000 * 10**9 + number * 10**8, "monotonic": 5 + number * 10**8}
        return {"lost": lost, "timestamps": {"client": {"send": sent}}, "delay": delay}

    trips = [trip(*entry) for entry in enumerate(["false", "true_up", "true_down", "true"])]
    content = gzip.compress(json.dumps({"version": {}, "round_trips": trips}).encode())
    assert replayed(content) == ([0, 0.1, 0.2, 0.3], [30, None, None, None], "")
    assert replayed(content, column="send") == ([0, 0.1, 0.3], [20, None, None], "")
    assert replayed(content, column="receive") == ([0, 0.2, 0.3], [10, None, None], "")


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def test_a_workbook_gives_the_sheet_that_fits():
    start, gap = datetime.datetime(2025, 3, 1, 23, 59, 59, 800_000), datetime.timedelta(seconds=0.2)
    rows = [(None, start + gap * row, delay or "lost", "a, b") for row, delay in enumerate(DELAYS)]
    drive = [["Drive 1"], [], [None, "Time", "RTT\n(ms)", "note"], *rows]
    found = replayed(workbook(notes=[["mean", 3]], drive=drive))
    assert found == ([0, 0.2, 0.4, 0.6, 0.8, 1.0], DELAYS, "")
    both = workbook(first=drive, second=drive[:5])
    assert "the sheet 'first' is read; the key `sheet` chooses ['second']" in replayed(both)[2]
    assert replayed(both, sheet=2)[1:] == (DELAYS[:2], "")
    with pytest.raises(ScenarioError, match="no sheet 'secnd'; did you mean 'second'"):
        replayed(both, sheet="secnd")
    with pytest.raises(ScenarioError, match=r"sheet 'a', row 10: RTT \(ms\): 'slow' is not"):
        replayed(workbook(a=[*drive, [None, start, "slow"]]))


def archive(**members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as packed:
        for name, content in members.items():
            packed.writestr(name, content)
    return file.getvalue()


def with_sheet(rows):
    book = zipfile.ZipFile(io.BytesIO(workbook(a=[[1]])))
    members = {name: book.read(name) for name in book.namelist()}
    sheet = "xl/worksheets/sheet1.xml"
    members[sheet] = members[sheet].replace(b"</sheetData>", rows + b"</sheetData>")
    return archive(**members)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: archive(**{"[Content_Types].xml": "<Types/>"}), "a damaged Excel workbook"),
        (lambda: workbook(a=[[1]])[:-30], "a damaged Excel workbook or zip"),
        (lambda: archive(a="1"), "a zip archive, and no Excel workbook"),
        (lambda: b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "old format .xls"),
        (lambda: with_sheet(b" " * 2**26), "unpacked, the workbook is larger than the limit"),
        (lambda: with_sheet(b'<row r="1048576"><c><v>1</v></c></row>'), "limit of 1,000,000 rows"),
        (lambda: gzip.compress(b" " * (2**26 + 1), 1), "unpacked, it is larger than the limit"),
        (lambda: gzip.compress(b"a b\n1 2")[:-9], "gzip file that is damaged"),
        (lambda: b'{"round_trips": [{"lost": "fa', "not valid JSON, or cut short"),
        (lambda: b'{"a": ' + b"[" * 10**5, "nested too deeply"),
        (lambda: b'{"start": {}}', "neither the output of irtt or iperf3, nor a list of records"),
        (lambda: LINUX.replace("6 packets", "99999999 packets").encode(), "more than the limit"),
        (lambda: MACOS[: MACOS.index("64 b")].encode(), "ping, but with no reply"),
        (lambda: b"PAR1\0\0", "not a text file, but a Parquet file"),
    ],
)
def test_what_cannot_be_read_is_called_by_its_name(make, message):
    with carried({"/trace": make()}), pytest.raises(ScenarioError, match=f"^/trace: .*{message}"):
        read_table("/trace")


@pytest.mark.parametrize(
    "cells",
    [
        ("2025-03-30T01:59:59.5+01:00", "2025-03-30T03:00:01+02:00"),
        ("2025-03-01T10:00:00.000000001Z", "2025-03-01T06:00:01.500000001-0400"),
        ("28.02.2025 23:59:59,5", "01.03.2025 00:00:01"),
        ("3/1/2025 11:59:59.5 PM", "3/2/2025 12:00:01 AM"),
        ("1/3/25 23:59:59.5", "2/3/25 00:00:01"),
        ("Dec 31, 2024 23:59:59.500000000 CET", "Jan  1, 2025 00:00:01.000000000 CET"),
        ("Sat Mar  1 10:00:00.5 UTC 2025", "Sat Mar  1 10:00:02 UTC 2025"),
        ("01-OCT-2025 10:00:00:500", "01-OCT-2025 10:00:02:000"),
        ("23:59:59.5", "0:00:01"),
    ],
)
def test_dates_a_second_and_a_half_apart(cells):
    assert dates.elapsed(cells) == [0, 1_500_000_000]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (("3/1/2025 10:00", "3/5/2025 10:00"), "can be read in two ways"),
        (("2025-03-01 10:00", "2025-02-30 10:00"), "is no date"),
        (("12:01", "12:02"), "hours or minutes"),
        (("2025-03-30 01:59 CET", "2025-03-30 03:00 CEST"), "time zone changes"),
    ],
)
def test_a_doubtful_date_is_refused(cells, message):
    with pytest.raises(dates.DateError, match=message):
        dates.elapsed(cells)


def test_comments_above_json_are_passed_over():
    content = b'// drive 3\n{"time_s": 0, "delay_ms": 5}\n{"time_s": 1, "delay_ms": 7}\n'
    assert replayed(content) == ([0, 1], [5, 7], "")


def test_a_spreadsheets_dates_as_numbers_name_their_unit():
    content = b"time,delay (ms)\n45730.25,5\n45730.5,7\n"
    with pytest.raises(ScenarioError, match='time_unit, to "days"'):
        replayed(content)
    assert replayed(content, time_unit="days")[0] == [0, 6 * 3600]


def test_a_damaged_log_of_ping_keeps_its_replies():
    assert replayed(LINUX.replace("30.0 ms\n", "30.0 ms6").encode())[1] == DELAYS
    statistics = LINUX[LINUX.index("---") :]
    times, delays, told = replayed((LINUX + statistics).encode())
    assert (times[1], delays, "left out" in told) == (0.2, DELAYS, True)
    with pytest.raises(ScenarioError, match="ping -q"):
        replayed((LINUX.partition("\n")[0] + "\n" + statistics).encode())


@pytest.mark.parametrize("column", ["send", "receive"])
def test_irtt_gives_no_one_way_delay_between_clocks_that_differ(column):
    delay = {"rtt": 17e6, "send": 1017e6, "receive": -1000e6}
    content = json.dumps({"round_trips": [{"lost": "false", "delay": delay}]}).encode()
    assert replayed(content, interval=1) == ([0], [17], "")
    with pytest.raises(ScenarioError, match=r"record 1: .*clocks differ"):
        replayed(content, column=column, interval=1)


def test_a_loggers_own_names_are_found_and_a_wrong_unit_is_doubted():
    content = b"date,PingTime\n1644207117,46\n1644207128,49\n"
    assert replayed(content, unit="ms", time_unit="s") == ([0, 11], [46, 49], "")
    assert "median delay is 47.5 s" in replayed(content, unit="s", time_unit="s")[2]


def test_dates_are_found_without_a_header():
    content = b"2016.09.01_20:00:05\tping OK!\t4\n2016.09.01_20:00:07\tping OK!\t6\n"
    assert replayed(content, column=3, unit="ms") == ([0, 2], [4, 6], "")


def iperf_interval(start, *round_trips, **more):
    streams = [{"start": start, "end": start + 1, "rtt": rtt} | more for rtt in round_trips]
    return {"streams": streams, "sum": {"start": start}}


IPERF = [
    iperf_interval(0, 90_000, omitted=True),
    iperf_interval(0, 10_000, 30_000),
    iperf_interval(1, 0),
    iperf_interval(2, 40_000),
]
RECEIVED = {"start": {}, "intervals": [{"streams": [{"start": 0, "bytes": 9}]}]}


@pytest.mark.parametrize(
    "text",
    [
        json.dumps({"start": {}, "intervals": IPERF, "end": {}}, indent=1),
        json.dumps(RECEIVED | {"server_output_json": {"start": {}, "intervals": IPERF}}),
        "\n".join(
            json.dumps({"event": event, "data": data})
            for event, data in [("start", {}), *(("interval", one) for one in IPERF), ("end", {})]
        ),
    ],
)
def test_iperf3_gives_the_mean_round_trip_of_each_interval(text):
    assert replayed(text.encode()) == ([0, 2], [20, 40], "")


@pytest.mark.parametrize(
    "stamp",
    [
        "2024.05.06_10.20.{}",
        "2024-05-06_10-20-{}",
        "2024_05_06_10_20_{}",
        "20240506_1020{}",
        "20240506T1020{}Z",
        "06.05.2024 10.20.{}",
        "2024-05-06 10h20m{}s",
        "2024-05-06 9.20.{}.250",
        "2024.05.06_10:20:{}",
        "10.20.{}",
        "10.05.{}.5",
    ],
)
@pytest.mark.parametrize("separator", [",", " "])
def test_a_time_of_day_needs_no_colons(stamp, separator):
    rows = "".join(f"{stamp.format(second)}{separator}5\n" for second in (10, 11, 15))
    assert replayed(f"time{separator}rtt_ms\n{rows}".encode()) == ([0, 1, 5], [5, 5, 5], "")


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ('<?xml version="1.0"?>\n<!-- a <b> -->\n<kml xmlns="k">1,2\n3,4</kml>', "a KML file"),
        ("<TrainingCenterDatabase/>", "a TCX file"),
        ('<?xml version="1.0"?><OpenDRIVE/>', "an OpenDRIVE map"),
        ('<?xml version="1.0"?><log t="1"/>', "XML with the root <log>"),
        ("<!DOCTYPE html>\n<html>1,2</html>", "a web page"),
        ('{"type": "LineString", "coordinates": [[1, 2]]}', "GeoJSON"),
        ("[[1, 2],\n [3, 4]]", "a JSON list of lists"),
        ("$GPGGA,1,2\n$GPGGA,3,4", "an NMEA log"),
        ("Connecting\n[ ID] Interval     Transfer\n[  5] 0-1 sec 1 MB", "the text of iperf"),
        ("traceroute to host, 30 hops max\n 1  host  0.4 ms  0.3 ms", "traceroute"),
        ("\x0e\x10\0\0\x01\x01\0\0.FIT" + "x" * 30, "a FIT recording"),
        (json.dumps(RECEIVED), "iperf3, but with no round trips"),
    ],
)
def test_a_kind_that_is_not_read_is_named(content, name):
    with carried({"/trace": content.encode()}), pytest.raises(ScenarioError, match=name):
        read_table("/trace")


def test_the_limit_counts_rows_and_not_the_lines_around_them(monkeypatch):
    monkeypatch.setattr("sim.inputs.formats.MAX_ROWS", 500)
    text = "A title\n\ntime,delay\n" + "1,2\n\n" * 500
    with carried({"/full": text.encode(), "/over": f"{text}1,2".encode()}):
        assert len(read_table("/full")) == 500
        with pytest.raises(ScenarioError, match="more than the limit"):
            read_table("/over")


@pytest.mark.slow
def test_a_table_of_a_million_rows_is_read():
    with carried({"/full": b"time,delay\n" + b"1,2\n" * 1_000_000}):
        assert len(read_table("/full")) == 1_000_000


def test_three_dotted_numbers_are_days_only_if_they_count_days():
    assert dates.elapsed(["10.05.31", "10.05.32"]) == [0, 10**9]
    assert dates.elapsed(["10.05.24", "11.05.24"]) == [0, 86_400 * 10**9]
