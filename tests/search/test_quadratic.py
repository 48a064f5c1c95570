"""Clarabel, which stands in for PIQP on the newest Python, against PIQP."""

import numpy as np
import pytest
from scipy import sparse

import simstadium as ss
from simstadium.search import shadow_prices, sqp
from simstadium.search.quadratic import SOLVED, ClarabelSolver

piqp = pytest.importorskip("piqp")
pytest.importorskip("clarabel")


@pytest.mark.parametrize("seed", range(10))
def test_both_find_the_same_optimum_and_multipliers(seed):
    rng, solvers = np.random.default_rng(seed), (piqp.SparseSolver(), ClarabelSolver())
    root, ties = rng.normal(size=(12, 12)), seed % 3
    terms = {
        "A": sparse.csc_matrix(rng.normal(size=(ties, 12))),
        "b": np.zeros(ties),
        "G": sparse.csc_matrix(rng.normal(size=(6, 12))),
        "h_u": rng.random(6),
        "x_l": rng.choice([-0.5, -np.inf], 12),
        "x_u": rng.choice([0.5, np.inf], 12),
    }
    curvature, slopes = sparse.csc_matrix(np.triu(root @ root.T + np.eye(12))), 9 * root[:2]
    for solver in solvers:
        solver.setup(curvature, slopes[0], **terms)
        solver.solve()
        solver.update(c=slopes[1], h_u=terms["h_u"] / 2)
        assert solver.solve() == SOLVED
    theirs, ours = (solver.result for solver in solvers)
    assert ours.x == pytest.approx(theirs.x, abs=1e-4)
    assert ours.z_u == pytest.approx(theirs.z_u, abs=1e-3)


def test_a_program_without_a_solution_is_not_solved():
    solver, one = ClarabelSolver(), sparse.identity(1, format="csc")
    solver.setup(one, np.ones(1), G=one, h_u=-np.ones(1), x_l=np.zeros(1))
    assert solver.solve() != SOLVED


def test_a_search_finds_the_same_prices_with_either(tiny, monkeypatch):
    policy = {"constraints": {"max_increase": 0.2, "max_decrease": 0.2}}
    usual = ss.optimize(tiny, policy)
    for module in (sqp, shadow_prices):
        monkeypatch.setattr(module, "SparseSolver", ClarabelSolver)
    assert ss.optimize(tiny, policy).revenue == pytest.approx(usual.revenue, rel=1e-5)
