"""Points, grouped by their labels or by their times."""

import numpy as np
from numpy.typing import NDArray


def split(labels: NDArray[np.integer]) -> list[NDArray[np.intp]]:
    """The indices that have each label, in the labels' order."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if order.size else []


def repeated_places(places: NDArray[np.generic], times: NDArray[np.generic]) -> int:
    """How many `places` [point, property] come again in turn at each of four or more `times`; else 0."""
    count = int((times != times[:1]).argmax()) if times.size else 0
    if not count or times.size % count or times.size < 4 * count:
        return 0
    is_regular = (times.reshape(-1, count) == times[::count, None]).all()
    return count if is_regular and (places[count:] == places[:-count]).all() else 0
