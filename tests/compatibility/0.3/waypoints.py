"""A centre line from columns that a key names, and from a GPX track."""

from pathlib import Path

import sim

car = {"duration": 0.1, "agents": [{"s": 0, "speed": 5}]}
Path("way.csv").write_text("".join(f"{n},{10 * n},{n * n / 4}\n" for n in range(20)))
line = {"file": "way.csv", "x_column": 2, "y_column": 3}
assert sim.run(car, {"road.centre_line": line}).road.s.max() > 190

points = "".join(f'<trkpt lat="{48 + n * n / 4e5}" lon="{11 + n / 1e4}"/>' for n in range(20))
Path("way.gpx").write_text(f'<gpx version="1.1"><trk><trkseg>{points}</trkseg></trk></gpx>')
assert sim.run(car, {"road.centre_line": "way.gpx"}).road.s.max() > 140
