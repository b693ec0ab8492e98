"""Calibrating the noise and the signal from the adjustment's own residuals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from glgcore.adjust.adjustment import Adjustment
from glgcore.adjust.components import NUGGET
from glgcore.adjust.model import Model
from glgcore.base.arrays import positive_number, whole_number
from glgcore.base.display import Displayed
from glgcore.base.errors import InputError, NotEstimableError, check_choice, some_of, warn
from glgcore.stochastic.minque import Equations, Problem

METHODS = ("minque", "reml", "aue")
# Two estimates that correlate more than this say little each.
_BARELY_SEPARABLE = 0.99


@dataclass(frozen=True, eq=False, repr=False)
class VarianceEstimate(Displayed):
    """Factors on the components' prior covariances, by name."""

    factors: pd.Series
    #: 2 J⁻¹: at the priors for MINQUE, and at the result for the iterations.
    covariance: pd.DataFrame
    #: The factors after each iteration, from the priors on.
    history: pd.DataFrame
    converged: bool
    #: The solver that ran, as in `Solution.solver`.
    solver: str
    _model: Model

    def _summary(self) -> tuple[str, dict[str, pd.DataFrame]]:
        table = self.factors.rename_axis("component").reset_index(name="factor")
        state = "" if self.converged else ", not converged"
        headline = f"Variance components after {len(self.history) - 1} steps{state}"
        return headline, {"Factors": table.assign(sigma=np.sqrt(np.diag(self.covariance)))}

    @property
    def adjustment(self) -> Adjustment:
        """The adjustment with its covariances multiplied by the factors."""
        negative = list(self.factors.index[self.factors < 0])
        if negative:
            raise NotEstimableError(
                f"the variance factor of {some_of(negative)} is negative, which is no "
                "covariance; use the method 'reml', which is bounded at zero"
            )
        names = {component.name for component in self._model.components}
        factors = {
            member: factor
            for name, factor in self.factors.items()
            for member in ([name] if name in names else name.split("+"))
        }
        return Adjustment._of(replace(self._model.scaled(factors), estimated=True))


class VarianceComponents:
    """Estimates a factor on the covariance of each component of noise and signal.

    Parameters
    ----------
    adjustment
        Its covariances are the priors. A signal that is yet to be fitted is fitted first,
        and keeps its shape; its nugget gives way to the factors.
    method
        ``"minque"`` is one unbiased step, which may come out negative. ``"reml"`` iterates
        it, bounded at zero. ``"aue"`` is the almost-unbiased iteration.
    combine
        Groups of names, such as ``[("h", "H")]``, that share one factor, named ``"h+H"``.
    fixed
        Names whose factor stays one.
    """

    def __init__(
        self,
        adjustment: Adjustment,
        method: Literal["minque", "reml", "aue"] = "minque",
        *,
        combine: Sequence[Sequence[str]] = (),
        fixed: Sequence[str] = (),
    ) -> None:
        check_choice("method", method, METHODS)
        if not isinstance(adjustment, Adjustment):
            raise InputError(f"expected an Adjustment, not {type(adjustment).__name__}")
        self._adjustment, self._method = adjustment, method
        self._combine, self._fixed = combine, fixed

    def estimate(
        self, *, tolerance: float = 1e-6, max_iterations: int = 200, threads: int | None = None
    ) -> VarianceEstimate:
        """Iterations stop at a step below `tolerance` standard errors.

        A result that is negative, zero, unconverged or barely separable gets a warning.
        Components that cannot be told apart raise `NotEstimableError`.
        """
        positive_number("tolerance", tolerance)
        whole_number("max_iterations", max_iterations, 1, 10**6)
        model = self._adjustment._completed(threads).scaled({NUGGET: 0.0})
        names, problem, equations = set_up(model, self._combine, self._fixed, threads)
        history, converged = [np.ones(len(names)), equations.minque()], True
        if self._method != "minque":
            history, equations, converged = problem.iterate(
                almost_unbiased=self._method == "aue",
                tolerance=tolerance,
                max_iterations=max_iterations,
            )
        estimate = VarianceEstimate(
            factors=pd.Series(history[-1], index=names),
            covariance=pd.DataFrame(2 * equations.inverse(), index=names, columns=names),
            history=pd.DataFrame(history, columns=names).rename_axis("iteration"),
            converged=converged,
            solver=problem.solver,
            _model=model,
        )
        _report_doubts(estimate)
        return estimate


def set_up(
    model: Model, combine: Sequence[Sequence[str]], fixed: Sequence[str], threads: int | None
) -> tuple[list[str], Problem, Equations]:
    """The free factors' names, and their equations at the priors, if these can be solved."""
    names = [component.name for component in model.components]
    fixed = [fixed] if isinstance(fixed, str) else list(fixed)
    if any(isinstance(group, str) for group in combine):
        raise InputError("combine takes groups of names, as in [('h', 'H')]")
    listed = [*fixed, *(name for group in combine for name in group)]
    for name in listed:
        check_choice("component", name, names)
        if listed.count(name) > 1:
            raise InputError(f"the component {name} is combined or fixed more than once")
    groups = [
        *(list(group) for group in combine),
        *([name] for name in names if name not in listed),
    ]
    if not groups:
        raise InputError("every component is fixed, so there is nothing to estimate")
    labels = ["+".join(group) for group in groups]

    membership = np.array([[name in group for name in names] for group in groups], dtype=np.float64)
    problem = Problem(
        model.sites, model.basis, model.observations, model.parts, membership, threads
    )
    equations = problem.equations(problem.solve(np.ones(len(groups))))
    if absorbed := [labels[index] for index in equations.absorbed()]:
        raise NotEstimableError(
            f"the residuals say nothing of {some_of(absorbed)}: the covariance is zero, or the "
            "surface absorbs it; hold it fixed, or use more marks or a simpler surface"
        )
    if tied := [labels[index] for index in equations.inseparable()]:
        raise NotEstimableError(
            f"the variance components {', '.join(tied)} cannot be told apart, as their covariance "
            "matrices are proportional or dependent. Sigmas that differ from mark to mark, or full "
            "covariance matrices, would separate them. Their sum can be estimated with "
            f"combine=[{tuple(tied)!r}] or --combine {','.join(tied)}"
        )
    return labels, problem, equations


def _report_doubts(estimate: VarianceEstimate) -> None:
    if not estimate.converged:
        warn(f"the variance factors had not converged after {len(estimate.history) - 1} iterations")
    sigmas = np.sqrt(np.diag(estimate.covariance))
    for (name, factor), sigma in zip(estimate.factors.items(), sigmas, strict=True):
        if factor < 0:
            warn(f"the variance factor of {name} is negative: {factor:.3g} ± {sigma:.2g}")
        elif factor < 1e-3 * min(sigma, 1.0):
            warn(f"the variance factor of {name} ended at its bound of zero (± {sigma:.2g})")
    correlation = estimate.covariance.to_numpy() / np.outer(sigmas, sigmas)
    for first, second in estimate.factors.index.to_numpy()[
        np.argwhere(np.abs(np.triu(correlation, 1)) > _BARELY_SEPARABLE)
    ]:
        warn(f"the variance factors of {first} and {second} can barely be told apart")
