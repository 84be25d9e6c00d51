"""Results and profiles by tile: finding those near a box, and reading per-cell fields across them."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from cloudohc import grid
from cloudohc.grid import COLS, ROWS, TILE, Array, Box
from cloudohc.profiles import Tile
from cloudohc.store.work import Ref, load_all

Tiles = dict[int, Ref]

_MARGIN = 12  # months on either side of the period; the outermost hold no profile
_tiles_of = lru_cache(maxsize=8192)(Box.tiles)


def near(tiles: Tiles, box: Box) -> Tiles:
    return {number: tiles[number] for number in _tiles_of(box) if number in tiles}


def cells_of(box: Box, mask: Array) -> Iterator[tuple[int, int, int, int]]:
    """(i, j) in the box and (row, col) on the globe, for the true cells of a mask, row by row."""
    for i, j in np.argwhere(mask).tolist():
        yield i, j, box.row + i, box.col + j


class Mosaic:
    """Per-cell results, [row, col, ...] within each tile, looked up by global cell."""

    def __init__(self, tiles: Tiles) -> None:
        self._tiles = dict(zip(tiles, load_all(tiles.values()), strict=True))

    def at(self, name: str, rows: Array, cols: Array, fill: Any) -> Array:
        """`fill` stands for cells without a tile, and has the shape and type of one cell's value."""
        rows, cols = np.broadcast_arrays(rows, cols)
        values = np.full(rows.shape + np.shape(fill), fill)
        tiles = grid.tile_of(rows, cols)
        for tile, arrays in self._tiles.items():
            here = tiles == tile
            values[here] = arrays[name][rows[here] % TILE, cols[here] % TILE]
        return values

    def over(self, name: str, box: Box, fill: Any) -> Array:
        return self.at(name, box.rows[:, None], box.cols, fill)


class ProfileTiles:
    """What ingest found, by tile and month: enough to name, order and price tasks without reading a profile."""

    def __init__(self, tiles: dict[int, Tile], months: range, layers: int) -> None:
        self._tiles = tiles
        self._first = months.start - _MARGIN
        shape = (ROWS * COLS // TILE**2, len(months) + 2 * _MARGIN)
        self._counts = np.zeros((*shape, layers))
        self._digests = np.zeros(shape, np.uint64)
        for number, tile in tiles.items():
            self._counts[number, tile.month - self._first] = tile.month_count
            self._digests[number, tile.month - self._first] = tile.month_digest
        self._totals = self._counts.sum(axis=1).T.tolist()
        # Sums wrap, and so the difference of two running sums is the sum between them.
        self._running = np.pad(self._digests.cumsum(axis=1), ((0, 0), (1, 0))).tolist()

    def near(self, box: Box, months: range | None = None) -> Tiles:
        """The tiles with profiles in a box. With `months`, their keys ignore all other months."""
        numbers = [number for number in _tiles_of(box) if number in self._tiles]
        if months is None:
            return {number: Ref(self._tiles[number].url, self._tiles[number].digest) for number in numbers}
        last = self._digests.shape[1]
        start, stop = (
            min(max(months.start - self._first, 0), last),
            min(max(months.stop - self._first, 0), last),
        )
        return {
            n: Ref(self._tiles[n].url, f"{key:x}")
            for n in numbers
            if start < stop and (key := (self._running[n][stop] - self._running[n][start]) % 2**64)
        }

    def fingerprints(self, box: Box, months: range, span: int) -> Array:
        """For each month, a number that changes with any profile of the box in the `span` months around it."""
        return self._windowed(self._digests[box.tiles()].sum(axis=0), months, span)

    def per_window(self, box: Box, layer: int, half_width: int, months: range, span: int) -> Array:
        """For each month, roughly the number of profiles in the window of a cell of this box."""
        numbers = box.grow(half_width // 2).tiles()
        per_cell = self._counts[numbers, :, layer].mean(axis=0) / TILE**2
        return self._windowed(per_cell, months, span) * (2 * half_width) ** 2

    def count(self, box: Box, layer: int) -> float:
        """The profiles with a value for this layer, in the tiles that the box touches."""
        totals = self._totals[layer]
        return float(sum([totals[number] for number in _tiles_of(box)]))

    def _windowed(self, monthly: Array, months: range, span: int) -> Array:
        index = np.arange(months.start, months.stop)[:, None] + np.arange(span) - span // 2
        return monthly.take(index - self._first, mode="clip").sum(axis=1)
