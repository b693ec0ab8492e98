"""The 3σ screen of the marks on which geoids are judged."""

from collections.abc import Mapping
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from glgcore.adjust.adjustment import Adjustment
from glgcore.adjust.statistical_tests import StatisticalTests
from glgcore.adjust.surfaces import SurfaceChoice
from glgcore.base.arrays import Array
from glgcore.base.errors import some_of, warn

Rule = Literal["3-sigma", "3-rms"]

# Residuals of fewer metres are rounding errors, whatever their ratio to the others.
_ROUNDING = 1e-6


def screened_out(
    where: pd.DataFrame, misclosures: Mapping[str, Array], surface: SurfaceChoice, rule: Rule
) -> NDArray[np.object_]:
    """Why the rule rejects each mark with one of the geoids, or an empty string if it does not.

    `where` has the marks' ``id``, ``lat`` and ``lon``. The rule is applied once, to the
    residuals of an unweighted fit to all of them.
    """
    where = where.reset_index(drop=True)
    reasons = np.full(len(where), "", dtype=object)
    safe = np.ones(len(where), dtype=bool)
    for name, values in misclosures.items():
        # With a sigma of one, a mark left out in turn has the variance 1/redundancy.
        table = where.assign(h_minus_H=values)
        solution = Adjustment(table, surface=surface, signal=None, noise={"h": 1.0}).solve()
        redundancy = np.nan_to_num(solution.leave_one_out()["sigma"].to_numpy() ** -2.0)
        flags = StatisticalTests(solution).screen(rule)
        safe[flags.index] &= _out_of_reach(redundancy, rule)
        flags = flags[flags["rejected"] & (flags["residual"].abs() > _ROUNDING)]
        for index, reason in flags["reason"].items():
            reasons[index] = reasons[index] or f"{reason}, with {name}"

    ids = where["id"].to_numpy()
    if safe.any():
        which = "any of them, however wrong" if safe.all() else some_of(list(ids[safe]))
        warn(f"with {len(where)} marks and this surface, the {rule} screen cannot reject {which}")
    if left_out := [f"{id} ({why})" for id, why in zip(ids, reasons, strict=True) if why]:
        warn(f"left out by the screen: {some_of(left_out)}")
    return reasons


def _out_of_reach(redundancy: Array, rule: Rule) -> NDArray[np.bool_]:
    """The marks that pass whatever their error, as it inflates the limit too.

    A residual's square is at most its redundancy number times the sum of all the squares.
    """
    count = redundancy.size
    if rule == "3-sigma":
        return np.minimum(redundancy, 1 - 1 / count) * (count - 1) <= 9
    return redundancy * count <= 9
