"""The separate seas within a box."""

from scipy.ndimage import distance_transform_edt, label

from cloudohc.domain.masks import Terrain
from cloudohc.grid import COLS, Array, Box


class Basins:
    """Numbers the cells of a terrain's box: those that edge neighbours inside it join have one number.

    A cell that is too shallow to join anything belongs to the nearest sea.
    """

    def __init__(self, terrain: Terrain) -> None:
        self._box = terrain.box
        self.labels, count = label(terrain.passable)
        if count and not terrain.passable.all():
            nearest = distance_transform_edt(~terrain.passable, return_distances=False, return_indices=True)
            self.labels = self.labels[tuple(nearest)]

    def at(self, rows: Array, cols: Array) -> Array:
        """The numbers of global cells, which must lie in the box."""
        return self.labels[rows - self._box.row, (cols - self._box.col) % COLS]

    def over(self, box: Box) -> Array:
        return self.at(box.rows[:, None], box.cols)
