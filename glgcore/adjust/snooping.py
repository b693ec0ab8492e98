"""Baarda's data snooping with the full covariance matrix."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from glgcore.adjust.model import Model
from glgcore.stochastic.regression import Regression
from glgcore.stochastic.snooping import rejections


def snoop(
    model: Model, fit: Regression, alpha: float, power: float, threads: int | None
) -> pd.DataFrame:
    """Reject the marks with the largest w, round after round, until all the rest pass."""
    critical = -float(ndtri(alpha / 2))
    noncentrality = critical + float(ndtri(power))
    figures = _figures(fit, noncentrality)
    reasons = np.full(len(model.marks), "", dtype=object)
    for turn, (indices, w, biases) in enumerate(rejections(fit, critical), 1):
        reasons[indices] = [
            f"w = {each:+.2f} exceeds {critical:.2f}, in round {turn}" for each in w
        ]
        figures.loc[indices, ["w", "bias"]] = np.column_stack([w, biases])
    if (reasons != "").any():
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
