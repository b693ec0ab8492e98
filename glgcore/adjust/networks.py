"""Networks of height differences, and the refinement of a datum from several kinds of them."""

from collections.abc import Iterable, Mapping
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from glgcore.adjust.components import SIGNS
from glgcore.adjust.graphs import Names, end_names, incidence_matrix, locate
from glgcore.base import tables
from glgcore.base.arrays import Array, Indices, finite_array
from glgcore.base.blocks import run_blocks, slices
from glgcore.base.display import Displayed
from glgcore.base.errors import InputError, NotEstimableError, check_choice, some_of
from glgcore.base.memory import check_matrix

#: The sigma of first-, second- and third-order levelling, in metres per √km.
LEVELLING_ORDERS = {1: 0.7e-3, 2: 1.3e-3, 3: 2.0e-3}
_BLOCK_ENTRIES = 2**22


class NetworkSolution(Displayed):
    """Adjusted heights. Their covariances rest on the stated sigmas, not on the residuals."""

    def __init__(
        self,
        lines: pd.DataFrame,
        nodes: pd.DataFrame,
        incidence: sparse.csr_array,
        spread: sparse.csr_array,
        known: Array,
    ) -> None:
        """The heights at `nodes` are `known` plus `spread` times the unknowns."""
        sigmas = _sigmas(lines)
        observed = np.full(len(lines), np.nan)
        if "difference" in lines:
            observed = tables.column(lines, "difference")
            _refuse_lines(lines, np.isnan(observed), "the difference is missing")
        white = sparse.diags_array(1 / sigmas) @ incidence @ spread
        self._factor = splu(sparse.csc_array(white.T @ white), permc_spec="MMD_AT_PLUS_A")
        self._nodes, self._spread, self._values = nodes, spread, known
        # A second pass wins back the digits that the normal equations lose.
        for _ in range(2):
            misfit = (observed - incidence @ self._values) / sigmas
            self._values = self._values + spread @ self._factor.solve(white.T @ misfit)
        residuals = observed - incidence @ self._values
        #: The lines, with their ``sigma`` and ``residual``: observed less adjusted.
        self.residuals = lines.assign(sigma=sigmas, residual=residuals)
        self.redundancy = len(lines) - spread.shape[1]
        #: The weighted squares of the residuals, per redundancy.
        self.variance_factor = float(np.sum((residuals / sigmas) ** 2)) / (
            self.redundancy or np.nan
        )

    def _summary(self) -> tuple[str, dict[str, pd.DataFrame]]:
        figures = f"redundancy {self.redundancy}, variance factor {self.variance_factor:.3f}"
        return f"Network of {len(self.residuals):,} observations, {figures}", {
            "Heights, m": self.heights
        }

    @cached_property
    def heights(self) -> pd.DataFrame:
        """``id``, ``height`` and ``sigma``; for a datum refinement, a row for each ``kind``."""
        variances = np.empty(len(self._nodes))

        def work(block: slice) -> Array:
            columns = self._spread[block].T.toarray()
            return np.asarray(np.sum(columns * self._factor.solve(columns), axis=0))

        blocks = slices(variances.size, max(1, _BLOCK_ENTRIES // variances.size))
        run_blocks(work, blocks, variances.__setitem__, threads=1, label="Sigmas")
        return self._nodes.assign(height=self._values, sigma=np.sqrt(np.maximum(variances, 0.0)))

    def covariance(self, ids: Iterable[object], kind: str | None = None) -> pd.DataFrame:
        """The covariance matrix in m² of some points' heights, as `Adjustment` takes for noise."""
        nodes = np.arange(len(self._nodes))
        if "kind" in self._nodes:
            check_choice("kind", kind, self._nodes["kind"].unique())
            nodes = nodes[self._nodes["kind"] == kind]
        names = np.array([str(name) for name in ids], dtype=object)
        check_matrix(names.size, copies=3)
        rows = self._spread[
            nodes[locate(names, tables.names(self._nodes)[nodes], "the network's points")]
        ]
        matrix = np.empty((names.size, names.size))
        for block in slices(names.size, max(1, _BLOCK_ENTRIES // len(self._nodes))):
            matrix[:, block] = rows @ self._factor.solve(rows[block].T.toarray())
        return pd.DataFrame((matrix + matrix.T) / 2, index=names, columns=names)


def adjust_network(
    lines: pd.DataFrame, *, fixed: Mapping[str, float] | None = None
) -> NetworkSolution:
    """Adjust levelled or GNSS height differences.

    Parameters
    ----------
    lines
        ``from``, ``to``, the ``difference`` (to less from) in metres, and its ``sigma`` or
        else a ``length`` in km and a levelling ``order`` of 1, 2 or 3. Without differences,
        only the covariances come out.
    fixed
        Known heights by id, at least one in each connected piece. By default the first
        point is held at zero.

    Examples
    --------
    >>> loop = pd.DataFrame({"from": list("ABC"), "to": list("BCA")})
    >>> loop["difference"] = [1.0, 2.0, -3.003]
    >>> loop["sigma"] = 0.002
    >>> adjust_network(loop, fixed={"A": 100.0}).heights.round(4)
      id   height   sigma
    0  A  100.000  0.0000
    1  B  101.001  0.0016
    2  C  103.002  0.0016
    """
    start, end = end_names(lines)
    ids = pd.unique(np.column_stack([start, end]).ravel())
    fixed = {ids[0]: 0.0} if fixed is None else dict(fixed)
    held = locate(
        np.array([str(name) for name in fixed], dtype=object), ids, "the network's points"
    )
    known = np.zeros(ids.size)
    known[held] = finite_array("the fixed heights", list(fixed.values()))
    incidence = incidence_matrix(locate(start, ids, ""), locate(end, ids, ""), ids.size)

    count, piece = connected_components(incidence.T @ incidence, directed=False)
    if loose := set(range(count)) - set(piece[held]):
        state = {True: "with no fixed height", False: "with a fixed height"}
        pieces = [f"{_piece(ids[piece == k])}, {state[k in loose]}" for k in range(count)]
        raise NotEstimableError(
            f"the network is in {count} pieces, and each needs a fixed height: {'; '.join(pieces)}"
        )
    spread = sparse.eye_array(ids.size, format="csr")[:, np.setdiff1d(np.arange(ids.size), held)]
    return NetworkSolution(lines, pd.DataFrame({"id": ids}), incidence, spread, known)


def refine_datum(observations: pd.DataFrame) -> NetworkSolution:
    """Adjust GNSS, levelled and geoid heights together, under h − H − N = 0 at each point.

    `observations` has the columns of `adjust_network`'s lines, and a ``kind``: ``h``, ``H``
    or ``N``. A row with an empty ``from`` is an absolute height of ``to``, such as a tide
    gauge's H. A point with two kinds of height gets the third as well.
    """
    start, end = end_names(observations, open_starts=True)
    if "kind" not in observations:
        raise InputError("the observations need a column 'kind', with h, H or N")
    for kind in observations["kind"].unique():
        check_choice("kind", kind, SIGNS)
    ids = pd.unique(np.concatenate([end, start[start != ""]]))
    layer = locate(observations["kind"].to_numpy(object), np.array(list(SIGNS), dtype=object), "")
    # Each point has three nodes, h, H and N, next to each other.
    last = 3 * locate(end, ids, "") + layer
    first = np.where(start == "", -1, 3 * pd.Index(ids).get_indexer(start) + layer)
    incidence = incidence_matrix(first, last, 3 * ids.size)
    observed = (abs(incidence).sum(axis=0) > 0).reshape(-1, 3)
    nodes = pd.DataFrame({"id": np.repeat(ids, 3), "kind": np.tile(list(SIGNS), ids.size)})
    _check_datum(nodes, incidence, observed, last[first < 0])

    # Up to two heights of a point are unknowns, and the third follows from them.
    free = observed & (observed.cumsum(axis=1) <= 2)
    follows = ~free & (free.sum(axis=1, keepdims=True) == 2)
    signs = np.array(list(SIGNS.values()))
    condition = sparse.kron(sparse.eye_array(ids.size), np.eye(3) - np.outer(signs, signs))
    spread = (
        sparse.eye_array(nodes.shape[0]) + sparse.diags_array(follows.ravel() * 1.0) @ condition
    )
    shown, unknowns = np.flatnonzero(free | follows), np.flatnonzero(free)
    return NetworkSolution(
        observations,
        nodes.iloc[shown].reset_index(drop=True),
        incidence[:, shown],
        sparse.csr_array(spread)[shown][:, unknowns],
        np.zeros(shown.size),
    )


def _check_datum(
    nodes: pd.DataFrame,
    incidence: sparse.csr_array,
    observed: NDArray[np.bool_],
    absolute: Indices,
) -> None:
    """Each piece may shift as a whole, unless an absolute height or the condition holds it."""
    _, piece = connected_components(incidence.T @ incidence, directed=False)
    loose = np.setdiff1d(piece[observed.ravel()], piece[absolute])
    triples = piece.reshape(-1, 3)[observed.all(axis=1)]
    ties = np.unique(np.where(np.isin(triples, loose), triples, -1), axis=0)
    conditions = np.einsum("tkp,k->tp", ties[:, :, None] == loose, list(SIGNS.values()))
    shifts = linalg.null_space(np.vstack([conditions, np.zeros(loose.size)]))
    floating = [nodes[piece == index] for index in loose[np.abs(shifts).sum(axis=1) > 1e-9]]
    if floating:
        pieces = [f"{part['kind'].iloc[0]} at {_piece(tables.names(part))}" for part in floating]
        raise NotEstimableError(
            f"{shifts.shape[1]} more absolute heights are needed to hold these pieces: "
            + "; ".join(pieces)
        )


def _piece(ids: Names) -> str:
    return f"{ids.size} points ({some_of(list(ids), 4)})"


def _sigmas(lines: pd.DataFrame) -> Array:
    sigmas = tables.column(lines, "sigma") if "sigma" in lines else np.full(len(lines), np.nan)
    if "length" in lines and "order" in lines:
        per_root_km = pd.Series(tables.column(lines, "order")).map(LEVELLING_ORDERS).to_numpy(float)
        by_order = per_root_km * np.sqrt(np.maximum(tables.column(lines, "length"), 0.0))
        sigmas = np.where(np.isnan(sigmas), by_order, sigmas)
    _refuse_lines(
        lines, ~(sigmas > 0), "a positive sigma, or a length and an order of 1, 2 or 3, is needed"
    )
    return sigmas


def _refuse_lines(lines: pd.DataFrame, faulty: NDArray[np.bool_], fault: str) -> None:
    if faulty.any():
        ends = zip(*(names[faulty] for names in end_names(lines, open_starts=True)), strict=True)
        raise InputError(
            f"{fault} at {some_of([f'{a} to {b}'.removeprefix(' to ') for a, b in ends])}"
        )
