"""The solver of quadratic programs: PIQP, or Clarabel on a Python for which PIQP is not built.

Both minimise `x @ P @ x / 2 + c @ x` with `A @ x = b`, `G @ x <= h_u` and `x_l <= x <= x_u`. Only
the upper triangle of `P` is read.
"""

from importlib.util import find_spec
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import sparse


class ClarabelSolver:
    """Clarabel behind the part of PIQP's interface that the search uses."""

    def __init__(self) -> None:
        self.settings = SimpleNamespace(eps_abs=1e-8, eps_duality_gap_abs=1e-8)
        self.result = SimpleNamespace()
        self._terms: dict[str, Any] = {}

    def setup(self, P: sparse.csc_matrix, c: np.ndarray, **constraints: Any) -> None:
        no_rows, free = sparse.csc_matrix((0, len(c))), np.full(len(c), np.inf)
        usual = {"A": no_rows, "b": [], "G": no_rows, "h_u": [], "x_l": -free, "x_u": free}
        self._terms = usual | {"P": P, "c": c} | constraints

    def update(self, **terms: Any) -> None:
        self._terms |= terms

    def solve(self) -> object:
        """Return SOLVED or not, and keep `x` and the inequalities' multipliers `z_u`."""
        import clarabel

        terms, own = self._terms, sparse.identity(len(self._terms["c"]), format="csr")
        limits = np.concatenate([terms["b"], terms["h_u"], terms["x_u"], -terms["x_l"]])
        rows = sparse.vstack([terms["A"], terms["G"], own, -own], format="csr")
        is_finite, equations = np.isfinite(limits), len(terms["b"])
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads = False, 1
        settings.tol_feas = self.settings.eps_abs
        settings.tol_gap_abs = settings.tol_gap_rel = self.settings.eps_duality_gap_abs
        cones = [
            clarabel.ZeroConeT(equations),
            clarabel.NonnegativeConeT(int(is_finite.sum()) - equations),
        ]
        found = clarabel.DefaultSolver(
            sparse.triu(terms["P"], format="csc"),
            terms["c"],
            sparse.csc_matrix(rows[is_finite]),
            limits[is_finite],
            cones,
            settings,
        ).solve()
        multipliers = np.zeros(len(limits))
        multipliers[is_finite] = found.z
        self.result.x = np.array(found.x)
        self.result.z_u = multipliers[equations : equations + len(terms["h_u"])]
        good = clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved
        return SOLVED if found.status in good else found.status


SparseSolver: Any = ClarabelSolver
SOLVED: object = "solved"
"""What a solver's `solve` returns if it found the optimum."""

if find_spec("piqp"):
    import piqp

    SparseSolver, SOLVED = piqp.SparseSolver, piqp.PIQP_SOLVED
