"""Which profiles of different files are one profile, where a file gives no cycle number to go by."""

import numpy as np
import pandas as pd

from cloudohc.grid import Array, wrap
from cloudohc.profiles.records import Columns, float_numbers, ordered

SAME_TIME = 15 / 1440  # days; no float rises twice in this time, and it covers times rounded to minutes
SAME_PLACE = 0.011  # degrees; covers positions rounded to two decimals


def match_copies(rows: Columns, primary: Array) -> Array:
    """Each profile's `uid`, with one that has no cycle given that of its copy in another file.

    Copies have the same float and time. Where a file has only the date, they have the same position too.

    Parameters
    ----------
    rows : dict of numpy.ndarray
        The columns uid, float_id, cycle, day, lon, lat and source_file, which must differ between files.
    primary : numpy.ndarray
        False for a secondary profile, which shares its time with the primary one and is never matched.

    Returns
    -------
    numpy.ndarray
        `rows["uid"]` itself if nothing can be matched, and otherwise a copy.
    """
    uid, file, loose = rows["uid"], rows["source_file"], rows["cycle"] < 0
    if not loose.any() or file.min() == file.max():
        return uid
    floats = float_numbers(rows["float_id"])[0]
    order = np.flatnonzero(primary & np.isfinite(rows["day"]) & np.isin(floats, floats[loose]))
    order = order[ordered(rows["day"][order], uid[order])]
    order = order[np.argsort(floats[order], kind="stable")]
    day, lon, lat = (rows[name][order] for name in ("day", "lon", "lat"))
    with np.errstate(invalid="ignore"):
        same_place = (np.abs(wrap(np.diff(lon))) <= SAME_PLACE) & (np.abs(np.diff(lat)) <= SAME_PLACE)
    same_date = loose[order[:-1]] & (day[:-1] == np.floor(day[1:]))
    starts = np.ones(len(order), bool)
    starts[1:] = (np.diff(floats[order]) != 0) | ~((np.diff(day) <= SAME_TIME) | same_date & same_place)

    copies = pd.DataFrame(
        {"group": np.cumsum(starts), "loose": loose[order], "uid": uid[order], "file": file[order]}, order
    ).sort_values(["group", "loose", "uid"])
    leader = copies.groupby("group")[["uid", "file"]].transform("first")
    # Two profiles of one file are never copies, and which of them another file repeats cannot be told.
    alone = ~copies.duplicated(["group", "file"], keep=False)
    matched = leader["uid"][copies["loose"] & alone & (copies["file"] != leader["file"])]
    uid = uid.copy()
    uid[matched.index] = matched.to_numpy()
    return uid
