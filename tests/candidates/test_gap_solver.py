"""Conjugate gradients on the gaps, against dense solves."""

import dense
import numpy as np
import pytest

from inftucker.candidates.gap_solver import GapSolver


class DensePrecision:
    """A Kronecker basis with weights that tie neighbours closely, if `strength` is large."""

    def __init__(self, shape, strength, dtype=np.float64):
        steps = [np.subtract.outer(np.arange(n), np.arange(n)) for n in shape]
        values, self.bases = zip(*(np.linalg.eigh(np.exp(-((s / 4) ** 2))) for s in steps))
        whole = dense.kron(self.bases)
        self.root = whole / np.sqrt(1 + strength * abs(dense.kron(values)))
        self.matrix, self.shape, self.dtype = self.root @ self.root.T, shape, dtype
        self.weights = 1 / (1 + strength * abs(dense.outer(values)))
        self.n_products = 0

    def multiply(self, tensor, out):
        self.n_products += 1
        out.flat = self.matrix @ tensor.ravel()

    def draw(self, rng):
        return (self.root @ rng.normal(size=len(self.root))).reshape(self.shape).astype(self.dtype)

    def diagonal(self):
        return self.matrix.diagonal().reshape(self.shape).astype(self.dtype)

    def fibres(self, mode):
        squares = [None if k == mode else basis**2 for k, basis in enumerate(self.bases)]
        table = np.moveaxis(dense.multi_mode_product(self.weights, squares), mode, -1)
        return tuple(np.ascontiguousarray(a, self.dtype) for a in (table, self.bases[mode]))

    def given(self, tensor, mask):
        """The gaps' mean and covariance."""
        rows = self.matrix[mask.ravel()]
        covariance = np.linalg.inv(rows[:, mask.ravel()])
        return -covariance @ rows[:, ~mask.ravel()] @ tensor[~mask], covariance


def case(shape, strength, dtype=np.float64):
    rng = np.random.default_rng(0)
    mask = (rng.random(shape) < 0.25) | (rng.random((*shape[:-1], 1)) < 0.25)
    tensor = rng.normal(size=shape).astype(dtype)
    return DensePrecision(shape, strength, dtype), GapSolver(mask, np.dtype(dtype)), tensor, mask


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("shape", "strength"), [((5, 4, 6), 0.01), ((5, 4, 6), 30), ((7, 45), 99)])
def test_the_fill_is_the_conditional_mean(shape, strength, dtype):
    precision, solver, tensor, mask = case(shape, strength, dtype)
    threshold, known = 1e-8 if dtype == np.float32 else 1e-20, tensor[~mask]
    # The second solve has an outdated preconditioner, and the third a new one.
    for turn in range(3):
        assert solver.fill(precision, tensor, threshold, 300)
        error = tensor[mask] - precision.given(tensor, mask)[0]
        assert abs(error).max() < 30 * threshold**0.5
        precision = DensePrecision(shape, strength / (2 + turn), dtype)
        if turn:
            solver.expire()
    assert np.array_equal(tensor[~mask], known)


def test_a_solve_that_is_cut_short_says_so_and_can_go_on():
    precision, solver, tensor, _ = case((5, 4, 6), 30)
    assert not solver.fill(precision, tensor, 1e-12, 2)
    assert solver.fill(precision, tensor, 1e-12, 300)
    assert solver.fill(precision, tensor, 1e-11, 0)


def test_one_empty_fibre_takes_one_step_with_its_block():
    precision, mask = DensePrecision((5, 14), 1e3), np.zeros((5, 14), bool)
    mask[2] = True
    solver, tensor = GapSolver(mask, np.dtype(float)), np.random.default_rng(0).normal(size=(5, 14))
    variances = solver.variances(precision)
    np.testing.assert_allclose(variances, precision.given(tensor, mask)[1].diagonal(), rtol=1e-7)
    assert solver.fill(precision, tensor, 1e-12, 1)


@pytest.mark.parametrize("is_error", [False, True])
def test_draws_have_the_conditional_covariance(is_error):
    precision, solver, tensor, mask = case((3, 4), 5)
    (mean, covariance), rng = precision.given(tensor, mask), np.random.default_rng(1)

    def draw():
        if is_error:
            return solver.draw_error(precision, precision.draw(rng), 1e-6, 50)
        solver.fill(precision, tensor, 1e-6, 50, rng)
        return tensor[mask] - mean

    white = np.linalg.solve(
        np.linalg.cholesky(covariance), np.array([draw() for _ in range(800)]).T
    )
    assert len(white) > 3 and abs(white @ white.T / 800 - np.eye(len(white))).max() < 0.17


@pytest.mark.parametrize("shape", [(5, 4, 6), (7, 45)])
def test_variances_lie_between_the_diagonal_bound_and_the_truth(shape):
    precision, solver, tensor, mask = case(shape, 30)
    for _ in range(2):
        variances, least = solver.variances(precision), 1 / precision.diagonal()[mask]
        assert (variances <= precision.given(tensor, mask)[1].diagonal() * (1 + 1e-9)).all()
        assert (variances >= least * (1 - 1e-9)).all() and variances.mean() > 1.02 * least.mean()
        precision = DensePrecision(shape, 10)


def test_a_tensor_without_gaps_is_left_alone():
    precision, solver = (
        DensePrecision((3, 4), 1),
        GapSolver(np.zeros((3, 4), bool), np.dtype(float)),
    )
    assert solver.fill(precision, np.ones((3, 4)), 0, 9) and precision.n_products == 0
    assert solver.draw_error(precision, np.ones((3, 4)), 0, 9).size == 0
    assert solver.variances(precision).size == 0


def test_weakly_tied_blocks_give_their_variances_and_are_let_go():
    precision, solver, tensor, mask = case((5, 4, 6), 30)
    other = GapSolver(mask, np.dtype(float))
    small, large = other.variances(precision, 1e9), solver.variances(precision)
    np.testing.assert_allclose(small, large, rtol=0.03)  # its blocks are smaller
    assert (small <= large * (1 + 1e-9)).all()
    assert solver.cuts and not other.cuts
    assert other.fill(precision, tensor, 1e-14, 200)
    np.testing.assert_allclose(tensor[mask], precision.given(tensor, mask)[0], atol=1e-5)
