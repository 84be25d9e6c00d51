"""All that the model assumes before it sees a profile, as one value that enters the tasks' keys."""

from dataclasses import asdict, dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from cloudohc.errors import CloudOHCError
from cloudohc.files.digests import digest, keyed_unless
from cloudohc.grid import Array
from cloudohc.multiscale.core import components as parts
from cloudohc.multiscale.core.components import ROLES, Component, Prior
from cloudohc.multiscale.core.terms import TERMS, Term
from cloudohc.numerics.regression import MeanModel


@dataclass(frozen=True)
class Priors:
    """The defaults are revision 1, which outputs of version 0.2 keep. Change them in `priors_of`, and not here."""

    components: tuple[Component, ...] = parts.FIRST
    terms: tuple[Term, ...] = ()
    copy_slots: int = 0  # parts of a month, in each of which a float counts once in a cell; 0 for no limit

    # The spreads of the mean field's coefficients, in units of the window's residual spread.
    surface: tuple[float, ...] = (30, 10, 10, 3, 3, 3)  # 1, x, y, xy, x² and y², at the window's edge
    harmonic: float = 2  # over the square of its number
    trend: tuple[float, ...] = (0.3, 0.03)  # a year, and a year squared
    season_shares: tuple[float, ...] = (0.75, 0.25)  # of a seasonal component: annual and semiannual

    # Fitting.
    least_profiles: int = 10  # of a window's basin
    least_in_tile: int = 20  # for the spread of its monthly means to mean something
    whole_fit: int = 700  # profiles that still make one block
    fit_block: int = 320
    fit_blocks: int = 6  # of each shape
    # Days that count as a degree: wide and brief, or narrow and long.
    shapes: tuple[float, ...] = (6.0, 300.0)
    tolerance: float = 0.5  # of the log-likelihood; chance alone moves it by half the number of parameters
    worst_score: float = 5.0  # so that one faulty profile cannot set a region's variance
    # Gaussian widths in degrees of latitude and longitude, and the number of profiles that halves their say.
    smoothing: tuple[tuple[float, ...], ...] = ((4.0, 6.0, 20.0), (1.5, 2.2, 30.0))
    thin_window: tuple[float, ...] = (130, 40)  # see `allowance`
    basin_noise: tuple[Component, ...] = parts.BASIN_NOISE
    basin_blocks: int = 12
    half_say: int = 50  # profiles, with which a window has half of its say in a blend

    # The mean field and the map.
    whole_mean: int = 1200
    mean_block: int = 400
    least_signal: float = 0.1  # a mode whose signal-to-noise ratio is lower counts as error
    singles: int = 700  # profiles that a map always takes one by one, if there are so many
    near: float = 2.0  # and so is any within this many eddy scales of the tile and its months

    # Predictors.
    least_seen: int = 30  # profiles of a window, for a regressor to get a weight
    least_size: float = 1e-4  # of a regressor, in metres or kelvin: anything smaller is rounding
    least_weight: float = 0.1  # the variance of a weight's prior, as a share of that of its estimate
    liveliness: tuple[float, ...] = (0.5, 0.3)  # the mean and spread of the power in `weights.following`
    unseen_block: int = 224  # profiles, in each of four: the satellites' term has no noise, so few are enough

    # Large scales.
    free_trend: float = 0  # a trend has no prior where profiles give its whole change to so many units
    term_reach: float = 0  # degrees over which the members' true terms of a window vary; 0 for not at all
    apart: bool = False  # whether small and large scales each have their own waves and correlation of layers
    equatorial: tuple[Component, ...] = ()  # in place of broad ones, in windows that touch the equator
    # The rows, columns and months each way without a profile that earn the flag.
    unobserved: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        ordered = sorted(
            self.components, key=lambda component: (ROLES.index(component.role), component.unseen)
        )
        object.__setattr__(self, "components", tuple(ordered))
        if self.marks("track", "nugget").sum() != 2:
            raise ValueError("the components need one that a float keeps to itself, and one nugget")

    @cached_property
    def key(self) -> str:
        return digest([getattr(self, one.name) for one in fields(self)])

    def marks(self, *roles: str) -> Array:
        """For each row of a table, whether its component has one of these roles."""
        return np.array([component.role in roles for component in self.components])

    @cached_property
    def at(self) -> dict[str, int]:
        return {component.name: row for row, component in enumerate(self.components)}

    @cached_property
    def local(self) -> Array:
        return np.array([component.local for component in self.components])

    @cached_property
    def small(self) -> Array:
        return np.array([component.small for component in self.components])

    @cached_property
    def field(self) -> slice:
        """The rows of the anomaly field."""
        return slice(0, int(self.marks("field").sum()))

    @cached_property
    def always(self) -> slice:
        """Those of them that are there whatever satellites see."""
        return slice(0, self.field.stop - sum(component.unseen for component in self.components))

    @cached_property
    def unseen(self) -> slice:
        return slice(self.always.stop, self.field.stop)

    @cached_property
    def transient(self) -> slice:
        """The field's, and then the noise of profiles."""
        return slice(0, self.field.stop + 2)

    @property
    def track_days(self) -> float:
        return self.components[self.at["track"]].time.middle

    def allowance(self, profiles: int) -> float:
        """A factor on the local variances of a thin window, whose own floats fit its model better than new ones do."""
        size, offset = self.thin_window
        return 1 + size * max(1 / (profiles + offset) - 1 / (self.whole_fit + offset), 0)

    def to_json(self) -> dict[str, Any] | None:
        """None for the first revision, whose manifests say nothing of it."""
        terms = {term.name: term.spread for term in self.terms}
        return None if self == FIRST else asdict(self) | {"terms": terms}

    @classmethod
    def from_json(cls, stored: dict[str, Any] | None) -> "Priors":
        if stored is None:
            return FIRST
        known = {term.name: term for term in TERMS}
        if unknown := (stored["terms"].keys() - known) | (stored.keys() - {one.name for one in fields(cls)}):
            raise CloudOHCError(
                f"The fitted model has {', '.join(sorted(unknown))}, which this version of cloudohc lacks. "
                "Use the version that fitted it, or refresh --refit."
            )
        terms = tuple(replace(known[name], spread=spread) for name, spread in stored["terms"].items())
        return cls(
            **{name: _restored(value) for name, value in stored.items() if name != "terms"}, terms=terms
        )


def _restored(value: Any) -> Any:
    if isinstance(value, dict):
        priors: dict[str, Any] = {name: Prior(*v) for name, v in value.items() if isinstance(v, list | tuple)}
        return Component(**value | priors)
    return tuple(map(_restored, value)) if isinstance(value, list | tuple) else value


FIRST = Priors()


def priors_of(revision: int, predictors: bool = False) -> Priors:
    """Those of a `covariance.revision`. A released revision never changes."""
    second = Priors(
        tuple(parts.COMPONENTS),
        tuple(TERMS),
        copy_slots=6,
        singles=400,
        free_trend=3,
        term_reach=15,
        apart=True,
        equatorial=parts.EQUATORIAL,
        unobserved=(3, 10, 3),
    )
    priors = FIRST if revision == 1 else second
    return replace(priors, components=priors.components + parts.UNSEEN) if predictors else priors


@dataclass(frozen=True)
class Model(MeanModel):
    """The mean field's terms in time, the priors, and the predictors."""

    priors: Priors = keyed_unless(FIRST)
    predictors: tuple[str, ...] = keyed_unless(())

    @property
    def lasting(self) -> Array:
        """For each of the predictors' regressors, three to each, whether it is the one that never changes."""
        return np.tile([True, False, False], len(self.predictors))

    @property
    def bands(self) -> int:
        return self.lasting.size

    @property
    def terms(self) -> list[str]:
        return [*super().terms, *self.regressors]

    @property
    def regressors(self) -> list[str]:
        """The names of the terms whose values a `Sample` carries."""
        return [term.name for term in self.priors.terms]

    def term_basis(self, lon: Array, lat: Array, day: Array) -> Array:
        """[point, declared term]"""
        columns = [term.basis(lon, lat, day) for term in self.priors.terms]
        return np.reshape(columns, (len(columns), day.size)).T

    def season_basis(self, day: Array) -> Array:
        """[day, wave]: the waves of a seasonal component, with a variance of 1 together."""
        shares = np.repeat(self.priors.season_shares[: self.harmonics], 2)
        return self.time_basis(day)[:, 1 : 1 + shares.size] * np.sqrt(2 * shares / shares.sum())

    @property
    def waves(self) -> int:
        return 2 * min(self.harmonics, len(self.priors.season_shares))

    @property
    def spreads(self) -> Array:
        """Of the priors of all that a whole window shares, after its quadratic."""
        priors, harmonic = self.priors, np.arange(1, self.harmonics + 1).repeat(2)
        declared = [term.spread for term in priors.terms] + [1] * self.bands
        return np.concatenate([priors.harmonic / harmonic**2, priors.trend[: self.trend_order], declared])
