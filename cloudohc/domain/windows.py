"""Square windows that hold only what is connected to their centre by sea."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import generate_binary_structure, label

from cloudohc.domain.masks import Terrain
from cloudohc.grid import COLS, LAT, LON, Array, cell_of, wrap

_EDGES = generate_binary_structure(2, 1)  # SciPy's default, which it would otherwise make at each call


def connected(terrain: Terrain, row: int, col: int, half_width: int) -> Array:
    """The window's cells that edge neighbours inside it join to its centre, and no sill parts from it.

    `col` counts as in the box.
    """
    i, j = row - terrain.box.row, col - terrain.box.col
    window = np.s_[i - half_width : i + half_width + 1, j - half_width : j + half_width + 1]
    joined = terrain.passable[window].copy()
    joined[half_width, half_width] = True
    if not joined.all():
        basins = label(joined, _EDGES)[0]
        joined = basins == basins[half_width, half_width]
    if terrain.seas is not None:
        joined &= terrain.seas[window] == terrain.seas[i, j]
    return joined


@dataclass(frozen=True)
class Window:
    cells: Array  # the square mask of connected cells
    index: Array  # its profiles, in their given order
    dx: Array  # their degrees east and north of the centre
    dy: Array


class Windows:
    """Finds each cell's profiles. Fastest when cells are asked for row by row."""

    def __init__(self, terrain: Terrain, lon: Array, lat: Array, half_width: int) -> None:
        self._terrain, self._lon, self._lat, self._half_width = terrain, lon, lat, half_width
        self._rows, self._cols = cell_of(lon, lat)
        self._row = -1

    def around(self, row: int, col: int) -> Window:
        half = self._half_width
        if row != self._row:
            self._row = row
            self._band = np.flatnonzero(np.abs(self._lat - LAT[row]) <= half)
            self._band_cols = self._cols[self._band].astype(np.int16)
        across = (self._band_cols + np.int16(half - col)) % np.int16(COLS)
        near = across <= 2 * half
        index = self._band[near]
        dx = wrap(self._lon[index] - LON[col % COLS])
        cells = connected(self._terrain, row, col, half)
        keep = (np.abs(dx) <= half) & cells[self._rows[index] - row + half, across[near]]
        index = index[keep]
        return Window(cells, index, dx[keep], self._lat[index] - LAT[row])
