"""The part of a very large ensemble from which the page's maps take their spreads."""

from functools import partial

import dask.array
import numpy as np
import xarray as xr
import zarr

from cloudohc.analysis.release import names_in
from cloudohc.grid import Array
from cloudohc.objects import Folder
from cloudohc.store.zarr_store import FolderStore

LARGE = 2e9  # bytes. Reading all of the globe's members would cost more than the refresh that made them.
FEW = 100  # members, which give a spread to 7%


def with_few_members(release: xr.Dataset) -> xr.Dataset:
    """A published release with its first FEW members, if it is large. A task reads all months of its cells."""
    name = names_in(release).perturbation
    if release.sizes.get("member", 0) <= FEW or release[name].nbytes < LARGE:
        return release
    few, url = release.isel(member=slice(FEW)), release.encoding["source"]
    maps, is_ocean = few[name], release["mask"].any("layer").values
    chunks = (*((size,) for size in maps.shape[:3]), *maps.data.chunks[3:])
    stored = zarr.open_array(FolderStore(Folder(url)), path=name, mode="r", zarr_format=3)
    columns = dask.array.map_blocks(
        partial(_read, stored, is_ocean), chunks=chunks, meta=np.empty((0,) * 5, maps.dtype)
    )
    return few.assign({name: maps.copy(data=columns)})


def _read(
    stored: zarr.Array, is_ocean: Array, block_info: dict[None, dict[str, list[tuple[int, int]]]]
) -> Array:
    place = tuple(slice(*edges) for edges in block_info[None]["array-location"])
    if is_ocean[place[3:]].any():
        return np.asarray(stored[place])
    return np.full([edges.stop - edges.start for edges in place], np.nan, stored.dtype)
