"""The one way in which users' files are read: as bytes, text, TOML, a table or a class."""

from sim.inputs.files import carried, read_bytes, read_text, read_toml
from sim.inputs.formats import read_table
from sim.inputs.remembering import remembered
from sim.inputs.tables import Table

__all__ = ["Table", "carried", "read_bytes", "read_table", "read_text", "read_toml", "remembered"]
