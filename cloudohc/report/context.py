"""What sections are given: the release, other people's series, and the results that several of them need."""

import json
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import dask
import xarray as xr

from cloudohc import analysis, grid, store
from cloudohc.analysis import gaps
from cloudohc.analysis.release import domain_area, quantity_in, standardise
from cloudohc.analysis.spans import TOTAL, column, column_label, standard_spans
from cloudohc.analysis.timeaxis import RecordTooShort, complete_years, months_of
from cloudohc.analysis.units import subject
from cloudohc.files.objects import Folder, is_url
from cloudohc.quantities import HEAT, Quantity
from cloudohc.report import members, style
from cloudohc.report.maps import Frame
from cloudohc.report.viewer import thin

REGIONS = ("nino34", "northeast-pacific")
IN_MEMORY = 100e6  # bytes; a smaller ensemble is quicker loaded than streamed

_MONTH_NAMES = "January February March April May June July August September October November December"


@dataclass
class Context:
    release: xr.Dataset
    nino: xr.DataArray | None = None
    ceres: xr.DataArray | None = None
    comparisons: Sequence[Sequence[xr.DataArray]] = ()  # of each source, its series of all layers
    public_url: str | None = None  # where the page's readers find the release
    is_beside: bool = False  # whether the page lies beside the release
    is_shared: bool = False  # whether the page goes to object storage, where others may read it

    @property
    def quantity(self) -> Quantity:
        return quantity_in(self.release)

    @property
    def is_heat(self) -> bool:
        return self.quantity.name == HEAT.name

    @property
    def subject(self) -> str:
        """Such as "heat content"."""
        return subject(self.quantity)

    @property
    def units(self) -> str:
        return style.map_units(self.quantity)

    @property
    def url(self) -> str:
        return self.release.encoding["source"]

    @property
    def hides_bucket(self) -> bool:
        """A `public_url` in the same bucket says that it is no secret."""
        is_bucket = is_url(self.url) and not self.url.startswith(("http://", "https://", "file://"))
        is_named = (self.public_url or "").split("/")[:3] == self.url.split("/")[:3]
        return is_bucket and (self.is_shared or self.public_url is not None) and not is_named

    @property
    def members(self) -> int:
        return self.release.sizes.get("member", 0)

    @cached_property
    def months(self) -> list[str]:
        """Such as "January 2004", whatever the locale."""
        return [f"{_MONTH_NAMES.split()[k % 12]} {2000 + k // 12}" for k in months_of(self.release.time)]

    @property
    def period(self) -> str:
        return " to ".join(dict.fromkeys([self.months[0], self.months[-1]]))

    @cached_property
    def frame(self) -> Frame:
        return Frame.around(self.release)

    @property
    def is_global(self) -> bool:
        return self.frame.lon.size == 360 and self.frame.lat.size >= 120

    @property
    def map_height(self) -> float:
        """Inches for a panel that holds one map and its colour bar."""
        return 0.95 + min(max(4.1 * self.frame.lat.size / self.frame.lon.size, 0.4), 3.0)

    @cached_property
    def area(self) -> xr.DataArray:
        return domain_area(standardise(self.release))

    @cached_property
    def layers(self) -> list[str]:
        """Those that have a domain."""
        return [str(layer) for layer in self.area.layer.values if self.area.sel(layer=layer).any()]

    @cached_property
    def spans(self) -> list[str]:
        """The standard spans that several layers add up to, other than the total."""
        shown = {*self.layers, column_label(column(self.layers))}
        return [span for span in standard_spans(self.layers) if span not in shown]

    def name(self, layer: str = TOTAL) -> str:
        return style.layer_name(column_label(column(self.layers)) if layer == TOTAL else layer)

    def group(self, name: str) -> xr.Dataset:
        return store.open(self.url, group=name)

    def group_if_present(self, name: str) -> xr.Dataset | None:
        """For a group that earlier releases lack."""
        return self.group(name) if Folder(self.url).exists(f"{name}/zarr.json") else None

    def json_attribute(self, name: str) -> dict[str, Any]:
        return json.loads(self.release.attrs.get(name, "{}"))

    @cached_property
    def integrals(self) -> xr.Dataset:
        return analysis.integrate(self.release).compute()

    @property
    def gaps(self) -> str:
        """A warning if some months have no data."""
        return gaps.sentence(self.integrals.attrs) if self.layers else ""

    @cached_property
    def regions(self) -> dict[str, float]:
        """The paper's regions of which this release holds at least half, with that share."""
        globe = xr.Dataset(coords={"lat": grid.LAT, "lon": grid.LON})
        mapped = self.area.max("layer") > 0
        shares = {
            region: float((mapped & analysis.region_mask(self.release, region)).sum())
            / float(analysis.region_mask(globe, region).sum())
            for region in REGIONS
        }
        return {region: share for region, share in shares.items() if share >= 0.5}

    @cached_property
    def years(self) -> list[int]:
        """The complete calendar years, if there are the two that anomalies need."""
        with suppress(RecordTooShort):
            if len(years := complete_years(self.release.time)) > 1:
                return years.tolist()
        return []

    @cached_property
    def thinned(self) -> tuple[xr.Dataset, int]:
        """The two fields and the cells that the monthly maps have room for, and the step between the cells."""
        names = [f"{self.quantity.variable}_{part}" for part in ("anomaly", "sd")]
        return thin(self.release[names].sel(layer=self.layers))

    @cached_property
    def map_members(self) -> int:
        """How many members the maps take their spreads from."""
        return members.FEW if members.is_large(self.release) else self.members

    @cached_property
    def _streamed(self) -> dict[str, xr.Dataset | RecordTooShort]:
        """All that needs the members' maps, computed together so that they are read once."""
        release = standardise(self.release)
        if release.nbytes < IN_MEMORY:
            release = release.compute()
        regions = {region: analysis.integrate(release, region) for region in self.regions}
        shown = self.thinned[0] if self.years else None
        if self.map_members < self.members:
            return members.maps_of(self.release, shown, regions)
        return dask.compute(regions | _of_maps(release, shown))[0]

    def streamed(self, name: str) -> xr.Dataset:
        """The result of an analysis of maps, or the integrals of one of `regions`."""
        if isinstance(result := self._streamed[name], RecordTooShort):
            raise result
        return result


@contextmanager
def quietly() -> Iterator[None]:
    """The page gives these warnings in its own words."""
    with warnings.catch_warnings(action="ignore", category=analysis.PartialTotalWarning):
        warnings.simplefilter("ignore", analysis.NoDataWarning)
        yield


def _of_maps(release: xr.Dataset, shown: xr.Dataset | None) -> dict[str, Any]:
    results: dict[str, Any] = {} if shown is None else {"anomaly_maps": members.anomalies_in(release, shown)}
    for function in (analysis.trend_map, analysis.zonal_trend, analysis.significant_share):
        if function is analysis.significant_share and release.sizes.get("member", 0) < 2:
            continue
        try:
            results[function.__name__] = function(release, layer=TOTAL)
        except RecordTooShort as error:
            results[function.__name__] = error
    return results
