"""Telling what a file is, so that one which is not read can be named."""

import re

_SIGNATURES: dict[bytes | tuple[bytes, ...], str] = {
    b"PK\x03\x04": "a workbook or a zip archive",
    (b"\x1f\x8b", b"BZh", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"7z\xbc"): "a compressed one",
    b"\x89HDF": "an HDF5 file",
    b"PAR1": "a Parquet file",
    b"ARROW1": "a Feather file",
    b"MATLAB": "a MATLAB file",
    b"\x93NUMPY": "a NumPy array",
    b"SQLite format": "an SQLite database",
    (b"#ROSBAG", b"\x89MCAP"): "a ROS recording",
    (b"MDF     ", b"UnFinMF"): "an MDF recording",
    b"\0\0\x27\x0a": "a shapefile",
    (b"\xd4\xc3\xb2\xa1", b"\x4d\x3c\xb2\xa1", b"\n\r\r\n"): "a packet capture",
    b"%PDF": "a PDF document",
    (b"\x89PNG", b"\xff\xd8\xff"): "a picture",
}
_XML_ROOTS = {
    "gpx": "a GPX file",
    "kml": "a KML file",
    "TrainingCenterDatabase": "a TCX file",
    "OpenDRIVE": "an OpenDRIVE map",
    "osm": "an OpenStreetMap file",
    "net": "a SUMO network",
    "commonRoad": "a CommonRoad scenario",
    "Workbook": "an Excel workbook in XML",
    "svg": "an SVG drawing",
    "html": "a web page",
}
_ROOT = re.compile(r"(?s)(?:\s|<\?.*?\?>|<!--.*?-->|<![^\[>]*(?:\[.*?\])?\s*>)*+<(?:\w+:)?(\w+)")
_TEXTS = {
    r'\A\s*\{.*"type"\s*:\s*"(Feature|FeatureCollection|(Multi)?LineString|Polygon)"': "GeoJSON",
    r"\A\s*\[\s*\[": "a JSON list of lists",
    r"\A%PDF": "a PDF document",
    r"\A\s*0\n\s*SECTION\n": "a DXF drawing",
    r"^\$G[PNLA](GGA|RMC),": "an NMEA log",
    r"^\[ *ID\] +Interval +Transfer": "the text of iperf (unlike the JSON of iperf3 -J)",
    r"^(traceroute6? to|Tracing route to) ": "the output of traceroute",
    r"^HOST:[^\n]*Loss% +Snt": "a report of mtr",
}


def binary_kind(content: bytes) -> str | None:
    if content[8:12] == b".FIT":
        return "a FIT recording"
    return next((kind for start, kind in _SIGNATURES.items() if content.startswith(start)), None)


def xml_root(text: str) -> str | None:
    """The name of the first element, if the text is XML."""
    root = _ROOT.match(text[:100_000])
    is_xml = root and (root[1] in _XML_ROOTS or text.lstrip().startswith(("<?xml", "<!")))
    return root[1] if root and is_xml else None


def text_kind(text: str) -> str | None:
    """What a text is, if it has a known format that is no table."""
    if root := xml_root(text):
        return _XML_ROOTS.get(root, f"XML with the root <{root[:40]}>")
    start = text[:5000]
    return next((kind for sign, kind in _TEXTS.items() if re.search(f"(?ms){sign}", start)), None)
