"""The global 1° lattice, its tiles, and the time axis.

Global arrays are indexed [row, col]: row 0 is centred on 89.5 S and column 0 on 179.5 W.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]

ROWS, COLS = 180, 360
LAT = np.arange(ROWS) - 89.5
LON = np.arange(COLS) - 179.5
EARTH_RADIUS = 6_371_000.0  # m
YEAR = 365.2425  # days
MONTH = YEAR / 12
EPOCH = np.datetime64("2000-01-01T00:00:00", "s")

# Profiles and the fitted model are stored by tiles that are fixed on the globe, so that neither
# depends on the region or on `compute.block`.
TILE = 10


def wrap(lon: ArrayLike) -> Array:
    """Longitudes, or differences of longitude, in [-180, 180). Those already there are untouched."""
    lon = np.asarray(lon, dtype=float)
    return np.where((lon >= -180) & (lon < 180), lon, (lon + 180) % 360 - 180)


def cell_of(lon: ArrayLike, lat: ArrayLike) -> tuple[Array, Array]:
    """Row and column of each position; an edge belongs to the cell east or north of it."""
    row = np.minimum(np.floor(lat).astype(np.int64) + 90, ROWS - 1)
    return row, (np.floor(lon).astype(np.int64) + 180) % COLS


def tile_of(row: ArrayLike, col: ArrayLike) -> Array:
    """The number of the tile that holds each cell."""
    return np.asarray(row) // TILE * (COLS // TILE) + np.asarray(col) % COLS // TILE


def cell_area(lat: ArrayLike) -> Array:
    """Area in m² of the 1° cells centred on these latitudes."""
    lat = np.asarray(lat, dtype=float)
    return EARTH_RADIUS**2 * np.radians(1) * (np.sin(np.radians(lat + 0.5)) - np.sin(np.radians(lat - 0.5)))


def month_index(label: str) -> int:
    """The index of a month such as "2004-01"; January 2000 is 0."""
    year, month = label.split("-")
    return (int(year) - 2000) * 12 + int(month) - 1


def month_label(index: int) -> str:
    return f"{2000 + index // 12:04d}-{index % 12 + 1:02d}"


def mapping_day(month: ArrayLike) -> Array:
    """The day at which a month is mapped. Mapping days are evenly spaced."""
    return (np.asarray(month) + 0.5) * MONTH


def nearest_month(day: ArrayLike) -> Array:
    """The month whose mapping day is nearest."""
    return np.floor(np.asarray(day) / MONTH).astype(np.int64)


def first_day(month: ArrayLike) -> Array:
    """The day at which a calendar month begins."""
    return to_days(np.datetime64("2000-01") + np.asarray(month).astype("timedelta64[M]"))


def calendar_month(day: ArrayLike) -> Array:
    """The index of the calendar month that holds each day."""
    date = np.datetime64("2000-01-01") + np.floor(day).astype("timedelta64[D]")
    return (date.astype("datetime64[M]") - np.datetime64("2000-01")).astype(np.int64)


def to_days(time: ArrayLike) -> Array:
    """Days since 2000-01-01."""
    return (np.asarray(time).astype("datetime64[ms]") - EPOCH) / np.timedelta64(1, "D")


def to_time(day: ArrayLike) -> Array:
    """Days since 2000-01-01 as datetime64, to the second."""
    seconds = np.rint(np.asarray(day, dtype=float) * 86400).astype("timedelta64[s]")
    return (EPOCH + seconds).astype("datetime64[ns]")


@dataclass(frozen=True, order=True)
class Box:
    """A rectangle of cells. Columns may run past either end of the grid, and wrap."""

    row: int
    col: int
    height: int
    width: int

    @classmethod
    def from_edges(cls, lon: tuple[float, float], lat: tuple[float, float]) -> "Box":
        """The cells whose centres lie within west-east and south-north edges."""
        west, east = lon
        span = east - west if east > west else (east - west) % 360
        west = float(wrap(west))
        col, row = int(np.ceil(west + 179.5)), int(np.ceil(lat[0] + 89.5))
        width = min(int(np.floor(west + span + 179.5)) - col + 1, COLS)
        return cls(row, col % COLS, int(np.floor(lat[1] + 89.5)) - row + 1, width)

    @classmethod
    def from_tile(cls, tile: int) -> "Box":
        row, col = divmod(tile, COLS // TILE)
        return cls(row * TILE, col * TILE, TILE, TILE)

    @property
    def shape(self) -> tuple[int, int]:
        return self.height, self.width

    @property
    def rows(self) -> Array:
        return np.arange(self.row, self.row + self.height)

    @property
    def cols(self) -> Array:
        return np.arange(self.col, self.col + self.width) % COLS

    @property
    def lat(self) -> Array:
        return self.rows - 89.5

    @property
    def lon(self) -> Array:
        """Centres, increasing: past 180 where the box crosses the date line."""
        return np.arange(self.col, self.col + self.width) - 179.5

    def holds(self, rows: Array, cols: Array) -> Array:
        """Whether each of these global cells is in the box."""
        return (rows >= self.row) & (rows < self.row + self.height) & ((cols - self.col) % COLS < self.width)

    def grow(self, cells: int) -> "Box":
        return Box(self.row - cells, self.col - cells, self.height + 2 * cells, self.width + 2 * cells)

    def cut(self, field: Array, fill: Any = 0) -> Array:
        """This box of a global [..., row, col] array, with `fill` beyond the poles."""
        if 0 <= self.row <= ROWS - self.height and 0 <= self.col <= COLS - self.width:
            return field[..., self.row : self.row + self.height, self.col : self.col + self.width].copy()
        rows = self.rows
        part = field[..., np.clip(rows, 0, ROWS - 1)[:, None], self.cols]
        part[..., (rows < 0) | (rows >= ROWS), :] = fill
        return part

    def tiles(self, size: int = TILE) -> list[int]:
        """The tiles that this box touches, numbered row by row from the south-west."""
        rows = range(max(self.row, 0) // size, (min(self.row + self.height, ROWS) - 1) // size + 1)
        cols = range(self.col // size, (self.col + self.width - 1) // size + 1)
        across = COLS // size
        return sorted({row * across + col % across for row in rows for col in cols})

    def split(self, size: int) -> list["Box"]:
        """Blocks of `size` cells a side from the south-west corner; the last ones may be smaller."""
        return [
            Box(self.row + i, self.col + j, min(size, self.height - i), min(size, self.width - j))
            for i in range(0, self.height, size)
            for j in range(0, self.width, size)
        ]


GLOBE = Box(0, 0, ROWS, COLS)
