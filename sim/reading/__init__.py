"""The one way in which the user's files are read: as bytes, as text, as TOML or as a table."""

from sim.reading.files import carried, read_bytes, read_text, read_toml
from sim.reading.tables import Table, read_table

__all__ = ["Table", "carried", "read_bytes", "read_table", "read_text", "read_toml"]
