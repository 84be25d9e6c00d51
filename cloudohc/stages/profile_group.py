"""A release's group "profiles": every profile of the region, with its values and residuals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr

from cloudohc import grid
from cloudohc.files.digests import digest
from cloudohc.profiles import read_tile
from cloudohc.profiles.records import ordered
from cloudohc.profiles.science.tiles import row_hashes
from cloudohc.stages.observations import HasResiduals, Observations
from cloudohc.stages.planner import Planner
from cloudohc.stages.stage import Group
from cloudohc.stages.tiles import Tiles
from cloudohc.store.layout import Layout, time_variable
from cloudohc.store.writing import ENCODERS, Piece

ROWS_IN_PIECE = 250_000  # that one task gathers

Edge = tuple[float, int]  # a day and a uid, which order the rows


@dataclass(frozen=True)
class ProfileGroup:
    layout: Layout
    profiles: Tiles
    means: Sequence[HasResiduals]  # by layer
    rows_in_piece: int | None = None  # if there are too many for one task
    edges: tuple[Edge, Edge] | None = None  # the first and the last row, of a piece

    @classmethod
    def of(cls, planner: Planner, means: Sequence[HasResiduals]) -> Self:
        region = planner.layout.region
        count = sum(planner.profiles.count(region, layer.index) for layer in planner.layers)
        rows = ROWS_IN_PIECE if count > ROWS_IN_PIECE else None
        return cls(planner.layout, planner.profiles.near(region), means, rows)

    def pieces(self, rows: int) -> list[tuple[Group, Piece]]:
        """The group, so many rows at a time. This holds only three numbers of each profile."""
        parts, layout = [], self.layout
        for table in (read_tile(ref.url) for ref in self.profiles.values()):
            inside = layout.region.holds(*grid.cell_of(table["lon"], table["lat"]))
            parts.append((table["day"][inside], table["uid"][inside], row_hashes(table)[inside]))
        day, uid, hashes = map(np.concatenate, zip(*parts, strict=True))
        order = ordered(day, uid)
        setting = digest(ENCODERS, layout.region, layout.layers, layout.quantity.name, self.means, rows)
        found: list[tuple[Group, Piece]] = []
        for number, start in enumerate(range(0, order.size, rows)):
            own = order[start : start + rows]
            first, last = ((float(day[i]), int(uid[i])) for i in own[[0, -1]])
            key = digest(setting, number, int(hashes[own].sum()))
            found.append(
                (replace(self, edges=(first, last)), Piece("profile", number, rows, order.size, key))
            )
        return found

    def _read(self, layer: int) -> Observations:
        if self.edges is None:
            return Observations.read(self.profiles, layer, self.layout.region)
        (first_day, first_uid), (last_day, last_uid) = self.edges
        months = range(int(grid.nearest_month(first_day)), int(grid.nearest_month(last_day)) + 1)
        found = Observations.read(self.profiles, layer, self.layout.region, months)
        after = (found.day > first_day) | ((found.day == first_day) & (found.uid >= np.uint64(first_uid)))
        before = (found.day < last_day) | ((found.day == last_day) & (found.uid <= np.uint64(last_uid)))
        return found[after & before]

    def dataset(self) -> xr.Dataset:
        region, quantity = self.layout.region, self.layout.quantity
        spanning = [self._read(layer) for layer in range(len(self.means))]
        everything = Observations.concatenate(spanning)
        table = everything[np.unique(everything.uid, return_index=True)[1]].in_time_order()
        lon = np.where(table.lon < region.lon[0] - 0.5, table.lon + 360, table.lon)

        def by_layer(layers: list[Observations], meaning: str) -> xr.Variable:
            attrs = {"units": quantity.units, "long_name": quantity.long_name + meaning}
            return xr.Variable(("layer", "profile"), [layer.values_of(table.uid) for layer in layers], attrs)

        residuals = [mean.residuals(found) for mean, found in zip(self.means, spanning, strict=True)]
        return xr.Dataset(
            {
                "float_id": ("profile", table.float_id.astype(object), {"long_name": "float identifier"}),
                "cycle": ("profile", table.cycle, {"long_name": "cycle number; -1 where unknown"}),
                "time": time_variable("profile", table.day),
                "lon": ("profile", lon, {"units": "degrees_east"}),
                "lat": ("profile", table.lat, {"units": "degrees_north"}),
                quantity.variable: by_layer(spanning, "; NaN where the profile does not span the layer"),
                "residual": by_layer(residuals, " minus the mean field; NaN where not used"),
            },
            {"layer": self.layout.cell_coords()["layer"]},
        )
