"""The page's maps of a very large ensemble: from its first members, reduced as they are read.

The analyses' lazy graphs give the same, but building and scheduling them for the globe takes longer than the sums.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any

import dask
import numpy as np
import xarray as xr

from cloudohc import analysis
from cloudohc.analysis import maps, streaming, timeaxis
from cloudohc.analysis.integrals import map_ensemble
from cloudohc.analysis.release import names_in, standardise
from cloudohc.analysis.spans import TOTAL
from cloudohc.analysis.timeaxis import Operator, RecordTooShort
from cloudohc.files.objects import Folder
from cloudohc.grid import Array
from cloudohc.store.shards import decode_first
from cloudohc.store.writing import object_name
from cloudohc.store.zarr_store import FolderStore

LARGE = 2e9  # bytes. Reading all of the globe's members would cost more than the refresh that made them.
FEW = 100  # members, which give a spread to 7%
_BLOCKS_IN_A_TASK = 4

Cells = tuple[slice, slice]
Found = dict[str, xr.Dataset | RecordTooShort]


def is_large(release: xr.Dataset) -> bool:
    """A copy that was saved in another layout has no shards, and is analysed as any other."""
    if release.sizes.get("member", 0) <= FEW:
        return False
    members = release[names_in(release).perturbation]
    return members.nbytes >= LARGE and bool(members.encoding.get("shards"))


@dataclass(frozen=True)
class Columns:
    """The first members of a published release, a block at a time."""

    store: FolderStore
    name: str
    shape: tuple[int, ...]  # of the ensemble
    shard: tuple[int, ...]
    chunk: tuple[int, ...]

    @classmethod
    def of(cls, release: xr.Dataset) -> "Columns":
        members = release[name := names_in(release).perturbation]
        store, encoding = FolderStore(Folder(release.encoding["source"])), members.encoding
        return cls(store, name, members.shape, encoding["shards"][1:], encoding["chunks"][1:])

    def blocks(self, is_ocean: Array) -> list[Cells]:
        axes = zip(self.shape[3:], self.shard[2:], strict=True)
        sides = ([slice(i, min(i + side, size)) for i in range(0, size, side)] for size, side in axes)
        return [(rows, cols) for rows, cols in product(*sides) if is_ocean[rows, cols].any()]

    def read(self, cells: Cells) -> Array:
        """[layer, member, time, lat, lon]"""
        (layers, _, months), (members, in_year) = self.shape[:3], self.shard[:2]
        column = np.empty((layers, FEW, months, *(side.stop - side.start for side in cells)), np.float32)
        block = [side.start // size for side, size in zip(cells, self.shard[2:], strict=True)]

        def fill(layer: int, year: int) -> None:
            key = object_name(self.name, (layer, 0, year, *block))
            read, part = partial(self.store.read_range, key), column[layer, :, year * in_year :][:, :in_year]
            try:
                values = decode_first(read, members // self.chunk[0], self.chunk, -(-FEW // self.chunk[0]))
            except (FileNotFoundError, ValueError):
                raise self.store.lost(key) from None
            part[:] = values[tuple(map(slice, part.shape))]

        with ThreadPoolExecutor(1 if self.store.folder.is_local else 16) as pool:
            list(pool.map(fill, *zip(*product(range(layers), range(-(-months // in_year))), strict=True)))
        return column


def maps_of(release: xr.Dataset, shown: xr.Dataset | None, others: dict[str, Any]) -> Found:
    """The total's trends and significance, and monthly anomalies in the layers and cells of `shown`.

    The lazy `others` are computed beside them.
    """
    ensemble = map_ensemble(release, None, TOTAL, None, None)
    few = release[names_in(release).perturbation].isel(member=slice(FEW))  # only to be counted
    ensemble = replace(ensemble, estimate=ensemble.estimate.compute(), perturbation=few)
    time, weights = ensemble.estimate.time, maps.spread_weights(ensemble)
    found: Found = {}
    reductions: dict[str, Callable[[Array, Cells], Array]] = {}
    try:
        reductions["slopes"] = partial(_slopes, timeaxis.slope_weights(time))
    except RecordTooShort as error:
        found["trend_map"] = found["zonal_trend"] = error
    try:
        detrended = timeaxis.remove_season_and_trend(time)
        reductions["detrended"] = partial(_spreads, detrended, weights.values.astype(np.float32))
    except RecordTooShort as error:
        found["significant_share"] = error
    if shown is not None:
        rows, cols = (release[dim].isin(shown[dim].values).values for dim in ("lat", "lon"))
        departure = timeaxis.monthly_departure(time, timeaxis.baseline_years(time, None), time)
        reductions["anomalies"] = partial(_spreads_in, departure, rows, cols)

    columns = Columns.of(release)
    blocks = columns.blocks(ensemble.area.values.sum(axis=0) > 0) if reductions else []
    tasks = [
        dask.delayed(partial(_reduce, columns, reductions, blocks[i : i + _BLOCKS_IN_A_TASK]))()
        for i in range(0, len(blocks), _BLOCKS_IN_A_TASK)
    ]
    computed, *parts = dask.compute(dask.delayed(partial(_here, others))(), *tasks)
    by_block = [block for part in parts for block in part]

    def joined(name: str, place: Callable[[Cells], Cells] = lambda cells: cells) -> Array:
        whole = [side.stop for side in place((slice(0, release.lat.size), slice(0, release.lon.size)))]
        values = np.full((*by_block[0][name].shape[:2], *whole), np.nan, np.float32)
        for cells, block in zip(blocks, by_block, strict=True):
            values[..., *place(cells)] = block.pop(name)
        return values

    if "slopes" in reductions:
        slopes = maps.slopes_of(replace(ensemble, perturbation=None))
        members = xr.DataArray(joined("slopes"), slopes.estimate.coords, ("layer", "member", "lat", "lon"))
        slopes = replace(slopes, perturbation=members)
        found |= {"trend_map": maps.cell_trends(slopes), "zonal_trend": maps.band_trends(slopes)}
    if "detrended" in reductions:
        spreads = streaming.as_spread(joined("detrended"), detrended, weights)
        found["significant_share"] = maps.share_beyond(ensemble, detrended, spreads)
    if shown is not None:
        in_memory = (
            standardise(release).drop_dims("member").assign({names_in(release).maps: ensemble.estimate})
        )
        anomalies = anomalies_in(in_memory, shown)
        sd = joined("anomalies", lambda cells: (_among(rows, cells[0]), _among(cols, cells[1])))
        in_layers = release.layer.isin(shown.layer.values).values
        found["anomaly_maps"] = anomalies.assign(sd=anomalies.sd.copy(data=sd[in_layers]))
    return computed | found


def anomalies_in(release: xr.Dataset, shown: xr.Dataset) -> xr.Dataset:
    """The monthly anomaly and its spread, in the layers and the evenly spaced cells of `shown` alone."""
    part, layers = release, [str(label) for label in shown.layer.values]
    for dim in ("lat", "lon"):
        at = np.flatnonzero(release[dim].isin(shown[dim].values))
        part = part.isel({dim: slice(at[0], at[-1] + 1, at[1] - at[0] if at.size > 1 else 1)})
    names = ["estimate", "sd"]
    if not part["mask"].any():
        return xr.Dataset(dict.fromkeys(names, part[names_in(part).maps].sel(layer=layers).compute()))
    return analysis.anomaly_maps(part, layer=layers)[names].reset_coords(drop=True).astype(np.float32)


def _here(lazy: dict[str, Any]) -> dict[str, Any]:
    return dask.compute(lazy, scheduler="synchronous")[0]


def _reduce(columns: Columns, reductions: dict[str, Any], blocks: list[Cells]) -> list[dict[str, Array]]:
    read = ((columns.read(cells), cells) for cells in blocks)
    return [
        {name: reduce(*block).astype(np.float32) for name, reduce in reductions.items()} for block in read
    ]


def _slopes(weights: Array, column: Array, cells: Cells) -> Array:
    slopes = weights.astype(np.float32) @ column.reshape(*column.shape[:3], -1)
    return slopes.reshape(*column.shape[:2], *column.shape[3:])


def _spreads(operator: Operator, weights: Array, column: Array, cells: Cells) -> Array:
    return streaming.deviation(streaming.moments(column, weights[..., *cells], operator), FEW)


def _spreads_in(operator: Operator, rows: Array, cols: Array, column: Array, cells: Cells) -> Array:
    """Of each layer, in the cells of these rows and columns."""
    i, j = np.flatnonzero(rows[cells[0]]), np.flatnonzero(cols[cells[1]])
    flat = column.reshape(*column.shape[:3], -1).take(i[:, None] * column.shape[4] + j, axis=3)
    alone = np.eye(len(column), dtype="f4")[:, :, None, None] * np.ones((i.size, j.size), "f4")
    return streaming.deviation(streaming.moments(flat, alone, operator), FEW)


def _among(is_shown: Array, side: slice) -> slice:
    return slice(int(is_shown[: side.start].sum()), int(is_shown[: side.stop].sum()))
