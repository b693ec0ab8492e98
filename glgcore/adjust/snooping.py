"""Baarda's data snooping with the full covariance matrix."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from glgcore.adjust.model import Model
from glgcore.base.arrays import Array
from glgcore.stochastic.regression import Regression


def snoop(
    model: Model, fit: Regression, alpha: float, power: float, threads: int | None
) -> pd.DataFrame:
    """Reject the mark with the largest w, one at a time, until all the rest pass."""
    critical = -float(ndtri(alpha / 2))
    noncentrality = critical + float(ndtri(power))
    figures = _figures(fit, noncentrality)
    reasons = np.full(len(model.marks), "", dtype=object)

    # Leaving out mark i takes c cᵀ/c_i from R, where c is R's column i.
    weights, diagonal = fit.weights.copy(), fit.projector_diagonal()
    negligible = 1e-10 * fit.solver.inverse_diagonal()
    removed: list[Array] = []
    while len(removed) < fit.redundancy - 1:
        tested = (reasons == "") & (diagonal > negligible)
        w = np.where(tested, weights, 0.0) / np.sqrt(np.where(tested, diagonal, 1.0))
        worst = int(np.abs(w).argmax())
        if abs(w[worst]) <= critical:
            break
        reasons[worst] = f"w = {w[worst]:+.2f} exceeds {critical:.2f}, in round {len(removed) + 1}"
        figures.loc[worst, ["w", "bias"]] = w[worst], weights[worst] / diagonal[worst]
        column = fit.project(np.eye(1, w.size, worst)[0])
        column -= sum(earlier * earlier[worst] for earlier in removed)
        removed.append(column / np.sqrt(diagonal[worst]))
        weights -= w[worst] * removed[-1]
        diagonal -= removed[-1] ** 2

    if removed:
        rest = model.without(reasons).regression(threads)
        figures.loc[reasons == ""] = _figures(rest, noncentrality).to_numpy()
    columns = {name: figures[name].to_numpy() for name in figures}
    return model.marks[["id", "lat", "lon"]].assign(
        **columns, rejected=reasons != "", reason=reasons
    )


def _figures(fit: Regression, noncentrality: float) -> pd.DataFrame:
    bias, sigma = fit.leave_one_out()
    absorbed = np.sqrt(np.sum(fit.absorbed**2, axis=1))
    detectable = noncentrality * np.where(np.isnan(sigma), np.inf, sigma)
    return pd.DataFrame(
        {
            "w": bias / sigma,
            "bias": bias,
            "redundancy": fit.redundancy_numbers(),
            "minimal_detectable_bias": detectable,
            "bias_to_noise": detectable * absorbed,
        }
    )
