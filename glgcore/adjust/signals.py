"""The three routes to the signal's covariance: REML, the two-step route, and a basis."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from glgcore.adjust.components import NUGGET, SIGNAL, UNSPLIT, Component
from glgcore.adjust.model import Model
from glgcore.adjust.surfaces import Surface, SurfaceChoice, Trend
from glgcore.base import tables
from glgcore.base.arrays import finite_array, whole_number
from glgcore.base.errors import InputError, NotEstimableError, some_of, warn
from glgcore.stochastic.empirical import empirical_covariance, extent, fit_function
from glgcore.stochastic.functions import FUNCTIONS, Covariance, Hirvonen, Term
from glgcore.stochastic.minque import Problem
from glgcore.stochastic.parts import RankOne, scaled
from glgcore.stochastic.regression import Basis
from glgcore.stochastic.reml import fit_covariance

# Four spare marks for each of the five unknowns of the covariance.
_REDUNDANCY_FOR_SIGNAL = 20
# What a small network determines of them: a noise, a variance and a length.
_UNKNOWNS = 3


@dataclass(frozen=True, kw_only=True)
class TwoStep:
    """The classical route to a signal; ``signal="two-step"`` is this with its defaults.

    A first adjustment with unit signal weights gives a signal. The surface `trend` is
    fitted to it and taken off. What is left gives empirical covariances, in `bins` out
    to half the network's extent, and `function` is fitted to these. By default there are
    as many bins as the square root of the number of marks.
    """

    function: type[Term] = Hirvonen
    trend: SurfaceChoice = "polynomial-2"
    bins: int | None = None

    def __post_init__(self) -> None:
        if self.function not in FUNCTIONS.values():
            raise InputError(f"function must be one of the classes {', '.join(FUNCTIONS)}")
        if self.bins is not None:
            whole_number("bins", self.bins, 2, 10_000)


@dataclass(frozen=True, eq=False)
class BasisSignal:
    """A signal Σ c_k ψ_k, in which each random coefficient has a variance of its own.

    `functions` is a surface's name or a function of (lat, lon) that gives the columns ψ.
    Without `variances`, they are estimated by REML, bounded at zero.
    """

    functions: SurfaceChoice
    _: KW_ONLY
    variances: ArrayLike | None = None


Signal = Covariance | TwoStep | BasisSignal | Literal["auto", "two-step"] | None


def check_signal(signal: object) -> None:
    known = isinstance(signal, Covariance | TwoStep | BasisSignal | None)
    if not known and str(signal) not in ("auto", "two-step"):
        raise InputError(
            "signal must be 'auto', 'two-step', None, a covariance, a TwoStep or a BasisSignal, "
            f"not {signal!r}"
        )


def complete(model: Model, signal: Signal, threads: int | None) -> Model:
    """Add the signal to a model, and one white noise if none was stated."""
    count, size = model.basis.columns.shape
    if isinstance(signal, str | TwoStep) and count - size < _REDUNDANCY_FOR_SIGNAL:
        warn(
            f"{count} marks are too few to fit a signal, which takes "
            f"{size + _REDUNDANCY_FOR_SIGNAL} with this surface; none is fitted"
        )
    elif isinstance(signal, Covariance):
        model = model.adding([Component(SIGNAL, signal)])
    elif isinstance(signal, BasisSignal):
        model = _basis(model, signal, threads)
    elif signal == "auto":
        return _reml(model, 2, threads)
    elif signal is not None:
        model = _two_step(model, signal if isinstance(signal, TwoStep) else TwoStep(), threads)
    return model if model.noise_stated else _reml(model, 0, threads)


def _reml(model: Model, scales: int, threads: int | None) -> Model:
    fit = fit_covariance(
        model.sites, model.basis, model.observations, model.parts, scales=scales, threads=threads
    )
    # Beyond stated noise, a nugget is signal too short for the marks to resolve.
    name = NUGGET if model.noise_stated else UNSPLIT
    # Fitted covariances flatter the marks that they were fitted to. This is Akaike's final
    # prediction error, without which the intervals of small networks are too narrow.
    redundancy, unknowns = len(model.marks) - model.basis.columns.shape[1], _UNKNOWNS * bool(scales)
    widening = (redundancy + unknowns) / (redundancy - unknowns)
    fitted = [Component(name, np.full(len(model.marks), widening * fit.nugget))]
    if fit.signal is not None:
        fitted.append(Component(SIGNAL, scaled(fit.signal, widening)))
    return replace(model.adding(fitted), estimated=True)


def _two_step(model: Model, route: TwoStep, threads: int | None) -> Model:
    lat, lon = tables.lat_lon(model.marks)
    first = model.adding([Component(SIGNAL, np.ones(lat.size))]).regression(threads).weights
    surface = Surface.around(route.trend, lat, lon)
    design = surface.design(lat, lon)
    smooth = Basis(design, f"the trend {surface.name!r}")
    coefficients = smooth(np.eye(design.shape[1])) @ (smooth.columns.T @ first)

    bins = route.bins or int(np.sqrt(lat.size))
    edges = np.linspace(0.0, extent(model.sites.points) / 2, bins + 1)
    empirical = empirical_covariance(
        model.sites.points, first - design @ coefficients, edges, threads
    )
    function = fit_function(route.function, empirical)
    if function is None:
        warn("the empirical covariances show no signal, so only its trend is used")
    else:
        empirical["fitted"] = function(empirical["distance"])
        model = model.adding([Component(SIGNAL, function)])
    evidence = {**model.evidence, "empirical_covariance": empirical}
    return replace(model, trend=Trend(surface, coefficients), evidence=evidence, estimated=True)


def _basis(model: Model, route: BasisSignal, threads: int | None) -> Model:
    lat, lon = tables.lat_lon(model.marks)
    surface = Surface.around(route.functions, lat, lon)
    model, columns = replace(model, signal_basis=surface), surface.columns(lat, lon)
    if route.variances is not None:
        variances = finite_array("variances", route.variances)
        if variances.shape != (len(columns),) or (variances < 0).any():
            raise InputError(f"the basis needs {len(columns)} variances, none of them negative")
        return model.adding(
            Component(f"{SIGNAL}:{label}", RankOne(float(variance), values))
            for (label, values), variance in zip(columns.items(), variances, strict=True)
        )

    scatter = _reml(replace(model, components=()), 0, threads).typical_variance(UNSPLIT)
    free = [] if model.noise_stated else [Component(UNSPLIT, np.full(lat.size, scatter / 2))]
    orthonormal = model.basis.columns
    for label, values in columns.items():
        # What the surface holds of a function cannot be seen in the residuals.
        visible = np.mean((values - orthonormal @ (orthonormal.T @ values)) ** 2)
        if visible > 1e-8 * np.mean(values**2):
            part = RankOne(scatter / len(columns) / float(visible), values)
            free.append(Component(f"{SIGNAL}:{label}", part))
    model = replace(model.adding(free), estimated=True)
    if not free:
        return model
    groups = np.eye(len(model.components))[-len(free) :]
    problem = Problem(model.sites, model.basis, model.observations, model.parts, groups, threads)
    if tied := problem.equations(problem.solve(np.ones(len(free)))).inseparable():
        names = some_of([free[index].name for index in tied])
        raise NotEstimableError(f"the marks cannot tell the variances of {names} apart")
    history, _, converged = problem.iterate(
        almost_unbiased=False, tolerance=1e-4, max_iterations=200
    )
    if not converged:
        warn("the variances of the basis functions had not converged")
    return model.scaled({part.name: factor for part, factor in zip(free, history[-1], strict=True)})
