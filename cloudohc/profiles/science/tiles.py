"""Profiles' layer values by tile: what the later stages read. Each is named by its content and never changes."""

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from cloudohc.files.arrays import dump_arrays, load_arrays
from cloudohc.files.objects import Folder
from cloudohc.grid import Array, cell_of, nearest_month, tile_of
from cloudohc.profiles.archive.packs import read_object
from cloudohc.profiles.records import Columns, mix, ordered, take

COLUMNS = ("float_id", "cycle", "day", "lon", "lat", "uid", "ohc")


@dataclass(frozen=True)
class Tile:
    url: str
    digest: str  # of the table's content alone
    month: Array  # the distinct values of grid.nearest_month(day), sorted
    month_count: Array  # [month, layer]: profiles with a value
    month_digest: Array  # [month], uint64: changes when that month's rows do

    def to_json(self) -> dict[str, Any]:
        arrays = {name: getattr(self, name).tolist() for name in ("month", "month_count", "month_digest")}
        return {"digest": self.digest, **arrays}

    @classmethod
    def from_json(cls, folder: Folder, content: dict[str, Any]) -> "Tile":
        return cls(
            (folder / f"{content['digest']}.npz").url,
            content["digest"],
            np.array(content["month"], np.int64),
            np.array(content["month_count"], np.int64),
            np.array(content["month_digest"], np.uint64),
        )


def read_tile(url: str) -> Columns:
    """A tile's good profiles by (day, uid): float_id, cycle, day, lon, lat, uid, ohc[profile, layer].

    `ohc` holds the values of whichever quantity is mapped.
    """
    folder, name = url.rsplit("/", 1)
    return read_object(Folder(folder), name, load_arrays)


def row_hashes(table: Columns) -> Array:
    """A number for each row of a tile, that changes with any of its columns."""
    return mix(table["uid"], table["cycle"], table["day"], table["lon"], table["lat"], *table["ohc"].T)


def write_tiles(folder: Folder, rows: Columns) -> dict[int, Tile]:
    """Split rows by tile, and write the tables that `folder` does not hold yet."""
    tile = tile_of(*cell_of(rows["lon"], rows["lat"])).astype(np.int16)
    order = ordered(rows["day"], rows["uid"])
    order = order[np.argsort(tile[order], kind="stable")]
    starts = np.flatnonzero(np.diff(tile[order], prepend=-1))
    # One tile is written sooner than a folder of thousands is listed.
    present = set(folder.children() if starts.size > 1 else ())

    def write(chosen: Array) -> Tile:
        table = take({name: rows[name] for name in COLUMNS}, chosen)
        hashes = row_hashes(table)
        digest = hashlib.sha256(hashes.astype("<u8").tobytes()).hexdigest()[:32]
        if f"{digest}.npz" not in present:
            # The width of the text must not depend on floats elsewhere.
            width = max(np.char.str_len(table["float_id"]).max(), 1)
            folder.write(
                f"{digest}.npz", dump_arrays(table | {"float_id": table["float_id"].astype(f"U{width}")})
            )
        month, first = np.unique(nearest_month(table["day"]), return_index=True)
        counts = np.add.reduceat(np.isfinite(table["ohc"]), first, dtype=np.int64)
        return Tile((folder / f"{digest}.npz").url, digest, month, counts, np.add.reduceat(hashes, first))

    tiles = folder.concurrently(write, np.split(order, starts)[1:])
    return dict(zip(tile[order[starts]].tolist(), tiles, strict=True))
