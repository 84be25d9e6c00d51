"""Oceans that we did not make: published fields as the truth, with eddies, and the fleets that sample them.

Neither field is subsurface heat content. They stand in for it because they have real fronts, El Niño and
basin-wide modes: the sea surface height of NASA JPL's ECCO V4r4, and NOAA's ERSST v3b.
"""

from dataclasses import dataclass, replace
from pathlib import Path

from cloudohc.synthetic import FieldOcean, drift, grow, read_field, read_positions

DATA = Path(__file__).parents[1] / "examples/validation/data"  # the README beside it gives the sources
POSITIONS = "tables/positions-thinned.parquet"
LAYERS = [(15, 975)]
# The file, and the scale and offset that give it the size of that layer's heat content in J m-2.
FIELDS = {
    "ecco": ("fields/ecco-v4r4-ssh-2010-2014.nc", 25e9, 60e9),
    "ersst": ("fields/ersst-v3b-1960-1997.nc", 1.2e9, 15e9),
}
REGIONS = {
    "pacific": ((-170, -110), (-15, 15)),
    "atlantic": ((-70, -10), (20, 50)),
    "southern": ((30, 90), (-64, -44)),
}
SMALL = ((-160, -130), (-10, 10))


@dataclass(frozen=True)
class Case:
    field: str
    lon: tuple[float, float]
    lat: tuple[float, float]
    first_year: int  # of the field
    years: int
    start: int = 2005  # the year that it is laid on, which matters to a growing fleet
    growing: bool = False
    warming: float = 0.0  # W m-2 in the middle of the period
    acceleration: float = 0.0  # W m-2 a decade

    @property
    def period(self):
        return f"{self.start}-01", f"{self.start + self.years - 1}-12"

    def ocean(self, seed):
        path, scale, offset = FIELDS[self.field]
        field = read_field(
            DATA / path, LAYERS, *self.period,
            scale=scale, offset=offset, first_year=self.first_year, lon=self.lon, lat=self.lat,
        )  # fmt: skip
        warming = {"warming": self.warming, "acceleration": self.acceleration}
        return FieldOcean(replace(field, name=self.field), seed, eddies=8e8, noise=1.5e8, **warming)

    def positions(self, seed):
        where = (self.lon, self.lat, *self.period)
        if self.growing:
            return grow(read_positions(DATA / POSITIONS), *where, seed=seed)
        return drift(*where, seed=seed)

    def config(self, output, table):
        start, end = self.period
        return {
            "output": output,
            "source": {"table": table, "qc": "profile"},
            "domain": {"start": start, "end": end, "lon": self.lon, "lat": self.lat, "layers": LAYERS},
            "mean": {"min_profiles_per_month": 5},
            "ensemble": {"members": 64},
        }


def _family(name, case):
    """A steady fleet, one that grows as Argo did from 2003 on, and that with a warming that accelerates."""
    growing = replace(case, growing=True, start=2003)
    # The rate of warming rises from 0 to 4 W m-2 over the record.
    warming = replace(growing, warming=2.0, acceleration=40 / case.years)
    return {name: case, f"{name}-growing": growing, f"{name}-accelerating": warming}


def _cases(records, regions):
    return {
        key: case
        for field, record in records.items()
        for region, edges in regions.items()
        for key, case in _family(f"{field}-{region}", Case(field, *edges, *record)).items()
    }


CASES = _cases({"ecco": (2010, 5), "ersst": (1979, 19)}, {**REGIONS, "small": SMALL})
# Kept out of all development, to be scored once: the subtropics of the South Indian and South Atlantic
# Oceans, and ERSST's 1960s.
HELD_OUT = _cases(
    {"ecco": (2010, 5), "ersst": (1960, 10)},
    {"south-indian": ((50, 110), (-40, -10)), "south-atlantic": ((-45, 15), (-40, -10))},
)
