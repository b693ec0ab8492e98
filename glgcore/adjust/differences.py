"""The levelled height difference of a new baseline, and its sigma term by term."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from glgcore.adjust.components import SIGNAL, UNSPLIT
from glgcore.adjust.corrector import Corrector
from glgcore.adjust.model import Model
from glgcore.adjust.new_noise import NewNoise
from glgcore.base import tables
from glgcore.base.arrays import Array
from glgcore.base.errors import InputError
from glgcore.stochastic.functions import positions


def height_differences(
    model: Model,
    corrector: Corrector,
    start: pd.DataFrame,
    end: pd.DataFrame,
    stated: dict[str, ArrayLike | None],
    incidence: sparse.csr_array | None = None,
    threads: int | None = None,
) -> pd.DataFrame:
    """ΔH = Δh − ΔN − Δcorrection from each `start` to its `end`.

    `stated` has the sigmas of Δh and ΔN, where the caller knows them. `incidence` turns
    the marks into the baselines that were observed, if any were.
    """
    ends = tables.lat_lon(start), tables.lat_lon(end)
    if len(start) != len(end):
        raise InputError(f"there are {len(start)} starting points, but {len(end)} ends")
    distance = np.linalg.norm(positions(*ends[1]) - positions(*ends[0]), axis=1)

    correction, surface, signal = corrector.along(*ends, incidence, threads)

    terms = {}
    for kind, sigma in stated.items():
        own = sum(tables.sigma_column(table, f"sigma_{kind}") ** 2 for table in (start, end))
        typical = sum(
            NewNoise(model, each).along(distance)
            for each in ([kind, UNSPLIT] if kind == "h" else [kind])
        )
        variance = np.where(np.isnan(own), typical, own)
        given = _squared(kind, np.nan if sigma is None else sigma, distance.size)
        terms[f"sigma_d{kind}"] = np.where(np.isnan(given), variance, given)
    terms |= {
        "sigma_surface": surface,
        "sigma_signal": signal + NewNoise(model, SIGNAL).along(distance),
    }
    terms = {name: np.maximum(variance, 0.0) for name, variance in terms.items()}

    difference = np.full(distance.size, np.nan)
    if "h" in start and "h" in end:
        below, above = (tables.column(table, "h") - model.geoid.at(table) for table in (start, end))
        difference = above - below - correction
    return pd.DataFrame(
        {
            "from": tables.names(start),
            "to": tables.names(end),
            "length": distance,
            "dH": difference,
            "sigma_dH": np.sqrt(sum(terms.values())),
            **{name: np.sqrt(variance) for name, variance in terms.items()},
        }
    )


def _squared(kind: str, sigma: ArrayLike, count: int) -> Array:
    values = np.asarray(sigma, dtype=np.float64)
    if values.shape not in ((), (count,)) or (values < 0).any():
        raise InputError(f"sigma_d{kind} must be one sigma or {count}, none of them negative")
    return np.broadcast_to(values**2, count)
