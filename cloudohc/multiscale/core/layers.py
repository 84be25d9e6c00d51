"""How a window's layer correlates with another: all in all, and at small and at large scales apart."""

import numpy as np

from cloudohc.grid import Array
from cloudohc.multiscale.core.components import VARIANCES
from cloudohc.multiscale.core.fit import WindowFit, block_of
from cloudohc.multiscale.core.loops import factors, loops
from cloudohc.multiscale.core.priors import Model
from cloudohc.multiscale.core.sample import Sample, design, first_residuals
from cloudohc.multiscale.core.weights import standardised
from cloudohc.multiscale.core.window import blocks_of

_LEAST_SHARE = 0.05  # of the expected variance of a scale; the estimate can be negative


def layer_correlations(sample: Sample, other: Array, model: Model, fit: WindowFit) -> Array:
    """With another layer's values at the same profiles, which may be NaN.

    The first is that of the residuals. Where the priors keep scales apart, the small and the large follow.
    """
    priors, both = model.priors, np.isfinite(other)
    if both.sum() < priors.least_profiles:
        return np.zeros(1 + 2 * priors.apart)
    sample = standardised(sample[both], priors)[0]
    terms = design(sample, model)
    found = [first_residuals(terms, values) for values in (sample.values, other[both])]
    residuals = np.array([np.divide(*one) for one in found])
    overall = float(residuals[0] @ residuals[1] / max(np.linalg.norm(residuals, axis=1).prod(), 1e-9))
    if not priors.apart:
        return np.array([overall])
    # Each scale's covariance of the two layers is this layer's fitted one times a matrix of 2 × 2. Those take
    # one step of scoring (MINQUE; Rao, 1971) from the overall correlation, which is also their prior's middle.
    information, sums = np.eye(3), np.tile([[1, overall], [overall, 1.0]], (3, 1, 1))
    for index in blocks_of(sample.positions, priors)[::2]:
        own, scores = _statistics(sample[index], terms[index], residuals[:, index], model, fit, found[0][1])
        information, sums = information + own, sums + scores
    small, large, _ = np.linalg.solve(information, sums.reshape(3, 4))
    apart = [ab / np.sqrt(max(aa, _LEAST_SHARE) * max(bb, _LEAST_SHARE)) for aa, ab, _, bb in (small, large)]
    return np.clip([overall, *apart], -1, 1)


def _statistics(
    sample: Sample, terms: Array, residuals: Array, model: Model, fit: WindowFit, unit: float
) -> tuple[Array, Array]:
    """For K of the small scales, the large and the mean field: tr(P K P K') / 2, and rᵀ P K P r' / 2.

    P inverts their sum, with the regression on `terms` integrated out.
    """
    priors, table = model.priors, fit.table.copy()
    table[:, VARIANCES] /= unit**2
    block = block_of(sample, fit.strength, model, fit.unseen)
    parts, count = np.zeros((3, block.size, block.size), np.float32), block.count
    for component, term in zip(priors.components, block.terms(priors.components, table), strict=True):
        points, rough, smooth, _ = term
        part = parts[2 if component.role in ("static", "seasonal") else int(not component.small)]
        if component.role == "nugget":
            part.ravel()[:: block.size + 1] += rough * points[3] ** 2
        elif rough + smooth and points[3].any():
            loops.add_stationary(*term, part)
    whole = parts.sum(axis=0)
    whole.ravel()[count * (block.size + 1) :: block.size + 1] = 1
    if not factors.cholesky(whole):
        return np.zeros((3, 3)), np.zeros((3, 2, 2))
    inverse, covariances = _mirrored(factors.invert(whole)[1]), _mirrored(parts)
    terms = block.pad(terms).astype(float)
    weighted = inverse @ terms
    regression = np.linalg.solve(terms.T @ weighted + np.eye(terms.shape[1]), weighted.T)
    projector = (inverse - weighted @ regression).astype(np.float32)
    alphas, products = block.pad(residuals.T).T @ projector, projector @ covariances
    traces = products.reshape(3, -1) @ products.swapaxes(1, 2).reshape(3, -1).T
    return traces / 2, alphas @ covariances @ alphas.T / 2


def _mirrored(lower: Array) -> Array:
    return np.where(np.tri(lower.shape[-1], dtype=bool), lower, lower.swapaxes(-1, -2))
