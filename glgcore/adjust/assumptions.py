"""Telling the user what a few marks could not show, and what was assumed in its place."""

import numpy as np

from glgcore.adjust.blunders import LEAST_MARKS, critical_sigmas, mark_alpha
from glgcore.adjust.model import Model
from glgcore.adjust.priors import NOISE, Expectations
from glgcore.base.errors import warn
from glgcore.stochastic.regression import Regression

# With this redundancy, eight marks and a bias, the marks outweigh the priors.
_ENOUGH = 7


def warn_of_assumptions(model: Model, fit: Regression, robust: bool) -> None:
    count = len(model.marks)
    if fit.redundancy >= _ENOUGH:
        return
    marks = "one mark is" if count == 1 else f"{count} marks are"
    if model.design.prior is not None:
        error = 1000 * float(Expectations.of(model).signal(1.0))
        noise = (
            f"about {100 * NOISE:g} cm of noise" if model.of_kind("noise") else "the stated noise"
        )
        warn(
            f"{marks} too few to show the accuracy, so the sigmas rest "
            f"{'in part ' * bool(fit.redundancy)}on what is assumed: {noise}, and an error of "
            f"about {error:.2g} mm over 1 km in the geoid; each may well be several times that"
        )
    if robust:
        _, sigmas = fit.leave_one_out()
        if count < LEAST_MARKS or fit.redundancy < 2 or np.isnan(sigmas).all():
            warn(f"{marks} too few to tell a blunder, so none was looked for")
        else:
            limit = (
                critical_sigmas(model, fit, mark_alpha(count))
                * np.nanmedian(sigmas)
                * model.widening**0.5
            )
            warn(f"{marks} too few to tell a blunder of less than about {limit:.2f} m")
