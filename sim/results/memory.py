"""Tables that are held in memory."""

import numpy as np

from sim.results.columns import Layout, Rows


class MemoryTables:
    """Tables that grow by chunks of rows."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self._parts = {
            table: {column.name: [column.array()] for column in columns}
            for table, columns in layout.items()
        }
        self._lengths = dict.fromkeys(layout, 0)

    def append(self, table: str, rows: Rows) -> None:
        """Add copies of the rows, since the simulation fills its arrays again."""
        if not rows:
            return
        arrays = {column.name: column.array(rows[column.name]) for column in self.layout[table]}
        lengths = {len(array) for array in arrays.values()}
        if len(lengths) > 1:
            raise RuntimeError(f"the columns of {table} differ in length")
        for name, array in arrays.items():
            self._parts[table][name].append(array)
        self._lengths[table] += lengths.pop()

    def length(self, table: str) -> int:
        return self._lengths[table]

    def read(self, table: str, rows: slice = slice(None)) -> Rows:
        for parts in self._parts[table].values():
            if len(parts) > 1:
                parts[:] = [np.concatenate(parts)]
        return {name: parts[0][rows] for name, parts in self._parts[table].items()}

    def take(self, table: str, count: int) -> Rows:
        """Remove the first rows and return them."""
        taken = self.read(table, slice(count))
        for parts in self._parts[table].values():
            parts[0] = parts[0][count:].copy()
        self._lengths[table] -= count
        return taken
