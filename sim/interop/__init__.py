"""Other tools' files and simulators: SUMO, CommonRoad and FMUs. Each is imported only if used."""
