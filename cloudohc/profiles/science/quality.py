"""Quality control: each profile's verdict is the first rule that it fails. docs/quality.md gives the rules."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from cloudohc.grid import Array, wrap
from cloudohc.layers import Layers, as_layer
from cloudohc.profiles.records import BLANK, MEASURED, Columns, RaggedProfiles, count_by_profile, mix, take
from cloudohc.profiles.science.stand_in import stand_in_salinity
from cloudohc.profiles.science.verdicts import CODES, GOOD, first_failure
from cloudohc.profiles.science.vertical import MAX_GAP, layer_values
from cloudohc.quantities import HEAT, Quantity, Water

GreyEntry = tuple[str, str, float, float, int]  # float, parameter, first day, end (excluded), flag

RANGES = {"pres": (-5.0, 12_000.0), "temp": (-2.5, 40.0), "psal": (2.0, 41.0)}  # Argo's global range test
DEEP, WARMEST_DEEP = 300.0, 30.0  # dbar and °C. Salinity in temperature's column would pass the range test.
MAX_PRESSURE_ERROR = 20.0  # dbar
REPEAT_SECONDS = 15 * 60
ARGO_DAYS = (-1095.0, 36525.0)  # 1997, when the first float was launched, to 2100
ESTIMATED_POSITIONS = True  # whether qc = "temperature" takes them; benchmarks/estimated_positions.py decides

_SLICE = 50_000  # levels worked on at a time, so that the temporaries stay in the cache


def assess(profiles: RaggedProfiles, qc: str, layers: Layers, quantity: Quantity = HEAT) -> Columns:
    """Judge profiles and integrate them. `repeat` and `grey_list` are left to `repeats` and `grey_listed`.

    Parameters
    ----------
    qc : {"temperature", "profile", "level"}

    Returns
    -------
    dict of arrays
        The profiles' rows with `verdict` (an index into VERDICTS), and as [profile, layer] `layer_verdict`
        (an index into LAYER_VERDICTS) and `ohc`, which holds the values of any quantity, in its units.
    """
    head = profiles.head
    if "ohc" in head:
        return head | _assess_table(head, layers, quantity)
    edges = np.concatenate([[0], np.cumsum(head["n_levels"])])
    cuts = np.unique([0, *np.searchsorted(edges, np.arange(0, edges[-1], _SLICE)), len(profiles)])
    verdict, ohc = np.empty(len(profiles), np.uint8), np.full((len(profiles), len(layers)), np.nan)
    by_layer = np.empty(ohc.shape, np.uint8)
    for a, b in zip(cuts[:-1], cuts[1:], strict=True):
        part = take(head, slice(a, b)), take(profiles.levels, slice(edges[a], edges[b]))
        verdict[a:b], by_layer[a:b], ohc[a:b] = _assess_slice(*part, qc, layers, quantity)
    return head | {"verdict": verdict, "layer_verdict": by_layer, "ohc": ohc}


def is_placed(head: Columns) -> Array:
    return (np.abs(head["lat"]) <= 90) & (np.abs(head["lon"]) <= 180)


def is_dated(head: Columns) -> Array:
    return np.isfinite(head["day"])


def repeats(good: Columns) -> Array:
    """Which of these profiles follow another at the same position by at most 15 minutes."""
    lon = wrap(good["lon"])
    shared = np.flatnonzero(
        pd.Index(mix(np.zeros(len(lon), np.uint64), lon, good["lat"])).duplicated(keep=False)
    )
    order = shared[np.lexsort([key[shared] for key in (good["uid"], good["day"], lon, good["lat"])])]
    same_place = (np.diff(lon[order]) == 0) & (np.diff(good["lat"][order]) == 0)
    repeated = np.zeros(len(lon), bool)
    repeated[order[1:]] = same_place & (np.rint(np.diff(good["day"][order]) * 86400) <= REPEAT_SECONDS)
    return repeated


def grey_listed(rows: Columns, grey_list: Iterable[GreyEntry], quantity: Quantity) -> Array:
    """Which profiles were taken while a sensor that the quantity needs was listed as bad or probably bad.

    The list is for real time. In delayed mode an expert has judged the profile, and the flags say how.
    """
    sensors = ("PRES", "TEMP", "PSAL") if quantity.needs_salinity else ("PRES", "TEMP")
    entries = [entry for entry in grey_list if entry[1] in sensors and entry[4] in (3, 4)]
    listed = np.zeros(len(rows["day"]), bool)
    if not entries:
        return listed
    suspects = np.flatnonzero(rows["mode"] != ord("D"))
    suspects = suspects[np.argsort(rows["float_id"][suspects])]
    names = rows["float_id"][suspects]
    for name, _, start, end, _ in entries:
        own = suspects[names.searchsorted(name) : names.searchsorted(name, "right")]
        listed[own] |= (rows["day"][own] >= start) & (rows["day"][own] < end)
    return listed


def _assess_table(head: Columns, layers: Layers, quantity: Quantity) -> Columns:
    """A table has no levels, so the range test is applied to each layer's mean."""
    thickness = [as_layer(layer).thickness if quantity.over_layers == "sum" else 1 for layer in layers]
    mean, (low, high) = head["ohc"] / thickness, quantity.limits
    by_layer = first_failure({"no_value": np.isnan(mean), "out_of_range": (mean < low) | (mean > high)})
    failed = {"launch_cycle": head["cycle"] == 0, "position_or_time": ~(is_placed(head) & is_dated(head))}
    verdict = first_failure(failed | {"out_of_range": _lost_to("out_of_range", by_layer)})
    return {
        "verdict": verdict,
        "layer_verdict": np.where((verdict == GOOD)[:, None], by_layer, verdict[:, None]),
        "ohc": np.where(by_layer == GOOD, head["ohc"], np.nan),
    }


def _lost_to(cause: str, by_layer: Array) -> Array:
    """The profiles that give no layer, and lose at least one to this cause."""
    return (by_layer == CODES[cause]).any(axis=1) & ~(by_layer == GOOD).any(axis=1)


def _has(flag: Array, accepted: bytes) -> Array:
    return np.logical_or.reduce([flag == code for code in accepted])


class _Levels:
    """What is wrong with each level, for the variables that are judged."""

    def __init__(self, levels: Columns, stored: Array, judged: tuple[str, ...]) -> None:
        self.stored = stored
        self.flagged = ~np.logical_and.reduce([_is_unflagged(levels, name) for name in judged])
        present = [np.isfinite(levels[name]) for name in judged]
        self.complete = np.logical_and.reduce(present)
        self.partial = np.logical_or.reduce(present) & ~self.complete
        self.deep = levels["pres"] > DEEP
        possible = np.logical_and.reduce([_is_in_range(levels, name) for name in judged])
        self.impossible = self.complete & (~possible | (self.deep & (levels["temp"] > WARMEST_DEEP)))
        self.sound = self.complete & ~self.flagged & ~self.impossible

    def any(self, marked: Array) -> Array:
        return count_by_profile(marked, self.stored) > 0

    def mostly_impossible(self) -> Array:
        """A wrong unit or column spoils the levels that happen to be in range too."""
        wrong = self.impossible & ~self.flagged
        if not wrong.any():
            return np.zeros(len(self.stored), bool)
        whole, deep = (
            count_by_profile(wrong & part, self.stored) > count_by_profile(self.sound & part, self.stored)
            for part in (self.complete, self.deep)
        )
        return whole | deep


def _is_unflagged(levels: Columns, name: str) -> Array:
    return _has(levels[f"{name}_qc"], bytes([*b"12", BLANK]))


def _is_in_range(levels: Columns, name: str) -> Array:
    return (levels[name] >= RANGES[name][0]) & (levels[name] <= RANGES[name][1])


def _steps(pres: Array, n_levels: Array) -> Array:
    """From the level above to each level; NaN at a profile's first."""
    step = np.diff(pres.astype(np.float64), prepend=np.nan)
    step[(np.cumsum(n_levels) - n_levels)[n_levels > 0]] = np.nan
    return step


def _paper_rules(head: Columns, levels: Columns, by_level: bool) -> tuple[Array, Columns]:
    """The levels that qc = "profile" or "level" keeps, and the profiles that fail each rule on levels."""
    found = _Levels(levels, head["n_levels"], MEASURED)
    kept, uncertain = found.sound, levels["pres_error"] >= MAX_PRESSURE_ERROR
    n_levels = count_by_profile(kept, found.stored)
    step = _steps(levels["pres"][kept], n_levels)
    if by_level:
        failed = {"out_of_range": found.mostly_impossible(), "missing_levels": n_levels < 2}
    else:
        failed = {
            "level_flag": found.any(found.flagged),
            "out_of_range": found.any(found.impossible),
            "missing_levels": found.any(found.partial) | (n_levels < 2),
        }
    return kept, failed | {
        "pressure_order": count_by_profile(step <= 0, n_levels) > 0,
        "pressure_gap": count_by_profile(step > MAX_GAP, n_levels) > 0,
        "pressure_error": found.any(uncertain & kept if by_level else uncertain),
    }


def _temperature_rules(head: Columns, levels: Columns, needs_salinity: bool) -> tuple[Array, Columns]:
    """As `_paper_rules`, for qc = "temperature". Gaps are left to each layer."""
    found = _Levels(levels, head["n_levels"], MEASURED if needs_salinity else ("pres", "temp"))
    n_sound = count_by_profile(found.sound, found.stored)
    kept = found.sound.copy()
    kept[found.sound] = _is_deepest_yet(levels["pres"][found.sound], n_sound)
    n_levels = count_by_profile(kept, found.stored)
    # Delayed mode flags every pressure 2 where a float hid its sensor's drift, or after a large correction.
    doubted = found.any(kept & (levels["pres_qc"] == ord("2"))) & ~found.any(levels["pres_qc"] == ord("1"))
    return kept, {
        "level_flag": (n_sound < 2) & found.any(found.flagged),
        "out_of_range": found.mostly_impossible(),
        "missing_levels": n_sound < 2,
        "pressure_order": (n_levels < 2) | (2 * n_levels < n_sound),
        "pressure_error": found.any(levels["pres_error"] >= MAX_PRESSURE_ERROR),
        "pressure_uncorrected": doubted & (head["mode"] == ord("D")),
    }


def _is_deepest_yet(pres: Array, n_levels: Array) -> Array:
    # In whole thousandths of a dbar, each profile far below the last, so that one running maximum serves all.
    key = np.rint(pres * np.float64(1000)).astype(np.int64) + np.repeat(
        np.arange(len(n_levels)) << 32, n_levels
    )
    return np.diff(np.maximum.accumulate(key), prepend=-(2**32)) > 0


def _assess_slice(
    head: Columns, levels: Columns, qc: str, layers: Layers, quantity: Quantity
) -> tuple[Array, Array, Array]:
    lenient = qc == "temperature"
    times = positions = b"12"
    if lenient:  # 5 is a corrected value, and 8 an estimated one
        times, positions = b"1258", b"1258" if ESTIMATED_POSITIONS else b"125"
        kept, failed = _temperature_rules(head, levels, quantity.needs_salinity)
    else:
        kept, failed = _paper_rules(head, levels, by_level=qc == "level")
    in_time = (head["day"] >= ARGO_DAYS[0]) & (head["day"] < ARGO_DAYS[1]) & _has(head["time_qc"], times)
    verdict = first_failure(
        {
            "not_primary": ~head["primary"],
            "no_salinity": ~head["has_salinity"] & (quantity.needs_salinity or not lenient),
            "launch_cycle": head["cycle"] == 0,
            "position_or_time": ~(in_time & is_placed(head) & _has(head["position_qc"], positions)),
            "salinity_not_adjusted": ~_has(head["mode"], b"AD") & quantity.needs_salinity,
            **failed,
        }
    )

    good = verdict == GOOD
    kept &= np.repeat(good, head["n_levels"])
    counts, lon, lat = count_by_profile(kept, head["n_levels"])[good], head["lon"][good], head["lat"][good]
    pres, temp, psal = (levels[name][kept].astype(np.float64) for name in MEASURED)
    measured = (_is_unflagged(levels, "psal") & _is_in_range(levels, "psal"))[kept]
    if not measured.all():
        psal = np.where(measured, psal, np.repeat(stand_in_salinity(lon, lat), counts))
    water = Water(pres, temp, psal, np.repeat(lon, counts), np.repeat(lat, counts))
    by_layer = np.repeat(verdict[:, None], len(layers), axis=1)
    values = np.full(by_layer.shape, np.nan)
    values[good], by_layer[good] = layer_values(water, counts, layers, quantity, extend_dbar=lenient)
    verdict[_lost_to("pressure_gap", by_layer)] = CODES["pressure_gap"]
    return verdict, by_layer, values
