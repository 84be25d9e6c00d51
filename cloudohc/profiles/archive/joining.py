"""Profiles that were downloaded in parts, a range of pressure to a file, put together again.

The joined profiles go into packs of their own, which the manifest names as if they were files. They rank
above all others, so each is chosen before its parts.
"""

import hashlib

import numpy as np
import pandas as pd

from cloudohc.grid import Array
from cloudohc.profiles.archive.copies import match_copies
from cloudohc.profiles.archive.manifest import JOINED, READER, Held, Manifest
from cloudohc.profiles.archive.packs import Packs
from cloudohc.profiles.archive.tasks import Runner, task
from cloudohc.profiles.records import MODES, Columns, RaggedProfiles, concatenate, take

PROFILES_IN_TASK = 4000
SAME_RANGE = 0.9  # two ranges of pressure that share this much of their span are copies, not parts


def join_parts(manifest: Manifest, packs: Packs, paths: list[str], run: Runner) -> list[str]:
    """Bring the joined profiles up to date with the files `paths`, and return their names in the manifest."""
    tables = sorted(path for path in paths if path in manifest.files and manifest.files[path].may_be_parts)
    contents = [(path, manifest.files[path].checksum, manifest.files[path].reader) for path in tables]
    digest = hashlib.sha256(repr(contents).encode()).hexdigest()[:24]
    names = manifest.named(JOINED)
    if {manifest.files[name].stamp for name in names} == {f"{digest} {len(names)}"}:
        return names
    for name in names:
        del manifest.files[name]
    if len(tables) < 2:
        return []

    rank = {path: i for i, path in enumerate(tables)}
    tasks = [
        task(_outline, packs, pack, {place: rank[path] for place, path in files.items()})
        for pack, files in manifest.by_pack(tables).items()
    ]
    parts = _parts(concatenate(run("compare levels", tasks))) if tasks else None
    shares = (
        [] if parts is None else [rows for _, rows in parts.groupby(parts["profile"] // PROFILES_IN_TASK)]
    )
    joined = run("join levels", [task(_join, packs, rows) for rows in shares]) if shares else [("", 0, 0)]
    stamp, names = f"{digest} {len(joined)}", [f"{JOINED}{i:06d}" for i in range(len(joined))]
    for name, (pack, size, used) in zip(names, joined, strict=True):
        manifest.files[name] = Held(
            stamp, None, "", pack, profiles=size, pack_profiles=size, reader=READER, parts=used
        )
    return names


def _outline(packs: Packs, pack: str, ranks: dict[int, int]) -> Columns:
    """Which profiles of these files a pack holds, and the range of each one's unflagged pressures."""
    profiles = packs.read(pack)
    head, levels, row = profiles.head, profiles.levels, np.arange(len(profiles))
    pres = np.where(np.isin(levels["pres_qc"], list(b"34")), np.nan, levels["pres"])
    ranges = pd.Series(pres).groupby(np.repeat(row, head["n_levels"])).agg(["min", "max"]).reindex(row)
    rows = {key: head[key] for key in ("uid", "float_id", "cycle", "day", "lon", "lat", "mode", "primary")}
    rows |= {"top": ranges["min"].to_numpy(), "bottom": ranges["max"].to_numpy(), "row": row}
    rows |= {"pack": np.full(len(row), pack, object)}
    rows["source_file"] = np.array([ranks.get(place, -1) for place in head["source_file"].tolist()])
    return take(rows, rows["source_file"] >= 0)


def _parts(outlines: Columns) -> pd.DataFrame:
    """The parts of each profile that has several, the longest first."""
    copies = pd.DataFrame(outlines | {"uid": match_copies(outlines, outlines["primary"])})
    # Real-time levels are never joined to corrected ones.
    trust = copies["mode"].map(MODES.find)
    copies = copies[trust == trust.groupby(copies["uid"]).transform("max")].dropna(subset=["top"])
    top, bottom = (copies.groupby("uid")[key].transform for key in ("top", "bottom"))
    parts = copies[bottom("min") - top("max") < SAME_RANGE * (bottom("max") - top("min"))]
    parts = parts.assign(span=parts["bottom"] - parts["top"])
    # In the order of the files, so that a task reads few packs.
    profile = parts.sort_values(["source_file", "row"]).groupby("uid", sort=False).ngroup()
    parts = parts.assign(profile=profile).sort_values(["profile", "span", "source_file"], ascending=False)
    return parts[["profile", "pack", "row", "top", "bottom"]]


def _join(packs: Packs, parts: pd.DataFrame) -> tuple[str, int, int]:
    """Write a pack of joined profiles. Returns its name, its size, and how many parts went into it."""
    heads, levels = {}, {}
    for pack, rows in parts.groupby("pack")["row"]:
        profiles = packs.read(str(pack))
        edges = np.concatenate([[0], np.cumsum(profiles.head["n_levels"])])
        for row in rows:
            heads[pack, row] = take(profiles.head, [row])
            levels[pack, row] = take(profiles.levels, np.arange(edges[row], edges[row + 1]))

    joined, used = [], 0
    for _, group in parts.groupby("profile"):
        ranges: list[tuple[float, float]] = []
        taken = {}
        for _, pack, row, top, bottom in group.itertuples(index=False):
            new = _beyond(ranges, levels[pack, row]["pres"], top, bottom)
            if new.any():
                ranges.append((top, bottom))
                taken[pack, row] = take(levels[pack, row], new)
        whole = concatenate(list(taken.values()))
        head = heads[next(iter(taken))] | {
            "n_levels": np.array([len(whole["pres"])], np.int32),
            "has_salinity": np.array([any(heads[key]["has_salinity"][0] for key in taken)]),
            "source_file": np.zeros(1, np.int32),
        }
        joined.append(RaggedProfiles(head, take(whole, np.argsort(whole["pres"], kind="stable"))))
        used += len(taken)
    return packs.write(RaggedProfiles.join(joined), [JOINED]), len(joined), used


def _beyond(ranges: list[tuple[float, float]], pres: Array, top: float, bottom: float) -> Array:
    """Which levels of a part, from `top` to `bottom`, the parts with these ranges do not have."""
    new = np.ones(len(pres), bool)
    for low, high in ranges:
        is_copy = min(high, bottom) - max(low, top) >= SAME_RANGE * (max(high, bottom) - min(low, top))
        new &= ((pres < low) | (pres > high)) & (not is_copy)
    return new
