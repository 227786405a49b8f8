"""Duan and Fulop's standard errors: the scores' Newey-West variance, carried over by the delta method."""

import numpy as np
from scipy import optimize

from bubblewatch.core.compiled import Floats
from bubblewatch.core.models.deflating.em import (
    ANCHOR_DEVIATION,
    LOG_PHI,
    PARAMETER_COUNT,
    Estimator,
    Smoothed,
    constrained,
    unconstrained,
)

_NEWEY_WEST_LAGS = 15
_AFTER_LOG_PHI = slice(LOG_PHI + 1, PARAMETER_COUNT)


def standard_errors(estimator: Estimator, smoothed: Smoothed, *, exact: bool) -> dict[str, float]:
    """Return the standard errors of the paper's parameters. A fixed φ has none.

    The scores overstate what the data say of φ. So under an `exact` filter, the error of φ is at least what the
    likelihood's curvature gives.
    """
    theta = smoothed.theta
    information = _information(estimator.scores(smoothed))
    estimated = _AFTER_LOG_PHI if estimator.phi_is_fixed else slice(PARAMETER_COUNT)
    covariance = np.linalg.inv((information + 1e-9 * np.eye(PARAMETER_COUNT))[estimated, estimated])
    jacobian = optimize.approx_fprime(unconstrained(theta), _published_values)[:, estimated]
    variances = dict(zip(theta.published(), np.diag(jacobian @ covariance @ jacobian.T), strict=True))
    if estimator.phi_is_fixed:
        del variances["phi"]
    elif exact:
        by_curvature = _log_phi_variance(estimator, smoothed, information) * theta.phi**2
        variances["phi"] = max(variances["phi"], by_curvature)
    return {name: float(np.sqrt(abs(variance))) for name, variance in variances.items()}


def _published_values(vector: Floats) -> Floats:
    return np.array(list(constrained(vector).published().values()))


def _information(scores: Floats) -> Floats:
    """Return the Newey-West estimate of the information matrix, with what the prior of φ adds."""
    information = scores.T @ scores
    for lag in range(1, _NEWEY_WEST_LAGS + 1):
        products = scores[:-lag].T @ scores[lag:]
        information += (1 - lag / (_NEWEY_WEST_LAGS + 1)) * (products + products.T)
    information[LOG_PHI, LOG_PHI] += ANCHOR_DEVIATION**-2
    return information


def _log_phi_variance(estimator: Estimator, smoothed: Smoothed, information: Floats) -> float:
    """Return the variance of log φ from its profile likelihood's curvature. Without curvature, it is the prior's.

    The Hessian comes from central differences of the exact gradient.
    """
    centre = unconstrained(smoothed.theta)
    steps = 0.3 / np.sqrt(np.diag(information) + 1)
    differences = []
    for step in np.diag(steps):
        below = estimator.scores(estimator.smooth(constrained(centre - step)))
        above = estimator.scores(estimator.smooth(constrained(centre + step)))
        differences.append((below - above).sum(axis=0))
    hessian = np.array(differences) / (2 * steps[:, None])
    hessian = (hessian + hessian.T) / 2
    others = _AFTER_LOG_PHI
    explained = hessian[LOG_PHI, others] @ np.linalg.pinv(hessian[others, others]) @ hessian[others, LOG_PHI]
    curvature = hessian[LOG_PHI, LOG_PHI] - explained
    return 1 / (max(float(curvature), 0.0) + ANCHOR_DEVIATION**-2)
