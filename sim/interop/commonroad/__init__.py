"""CommonRoad files as scenarios. Reading one needs the optional commonroad-io."""
