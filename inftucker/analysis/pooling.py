"""One estimate from the analyses of several imputations, by Rubin's rules."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import stdtr, stdtrit

from inftucker.data import checks


@dataclass(frozen=True, eq=False)
class Pooled:
    """What `pool` returns. Each attribute has the shape, and the labels, of one estimate.

    Attributes
    ----------
    estimate
        The mean of the estimates.
    std
        Its standard error, from the variance within the imputations and that between them.
    dof
        The degrees of freedom of its t distribution.
    missing_information
        The share of the information on it that the gaps cost.
    p_value
        Of a two-sided test that it is 0.
    """

    estimate: Any
    std: Any
    dof: Any
    missing_information: Any

    @property
    def p_value(self) -> Any:
        with np.errstate(divide="ignore", invalid="ignore"):
            scores = np.where(self.estimate == 0, 0, np.abs(self.estimate / self.std))
        return 0 * self.std + 2 * stdtr(np.asarray(self.dof), -scores)

    def interval(self, level: float = 0.95) -> tuple[Any, Any]:
        """Return the lower and the upper end of a confidence interval."""
        reach = self.std * stdtrit(np.asarray(self.dof), (1 + checks.level(level)) / 2)
        return self.estimate - reach, self.estimate + reach


def pool(estimates: ArrayLike, variances: ArrayLike, dof: float | None = None) -> Pooled:
    """Combine the results of one analysis, repeated on each of `InfTucker.imputations`.

    Parameters
    ----------
    estimates : (m,) or (m, p) array, or a list of m pandas series
        What each of the m analyses found.
    variances : the same
        The squares of their standard errors. They may also be m covariance matrices.
    dof : float, optional
        The degrees of freedom that the analysis would have with no gap: for a regression, the rows
        less the coefficients. With it, the pooled ones are those of Barnard and Rubin (1999),
        which suit small samples. The default takes the sample to be large.
    """
    labels = _labels(estimates)
    found = checks.real_array("estimates", _lined_up("estimates", estimates, labels))
    squares = checks.real_array("variances", _lined_up("variances", variances, labels))
    if found.ndim == 2 and squares.shape == (*found.shape, found.shape[1]):
        squares = np.diagonal(squares, axis1=1, axis2=2)
    if not found.ndim or len(found) < 2:
        raise ValueError("pool needs the estimates of two imputations or more, along a first axis")
    if squares.shape != found.shape:
        raise ValueError(f"variances has shape {squares.shape}, and estimates {found.shape}")
    if not np.isfinite([found, squares]).all() or (squares < 0).any():
        bad = ~(np.isfinite(found) & np.isfinite(squares) & (squares >= 0))
        raise ValueError(
            f"imputation {checks.cell_name(bad)[0]} has the estimate {found[bad][0]} and the "
            f"variance {squares[bad][0]}: both must be finite, and a variance 0 or more"
        )
    count = len(found)
    between = (1 + 1 / count) * found.var(axis=0, ddof=1)
    total = squares.mean(axis=0) + between
    lost = between / np.where(total > 0, total, 1)
    inverse = lost**2 / (count - 1)  # of the degrees of freedom
    with np.errstate(divide="ignore"):
        if dof is not None and dof != np.inf:
            whole = checks.positive("dof", dof)
            inverse = inverse + (whole + 3) / ((whole + 1) * whole * np.maximum(1 - lost, 1e-12))
        freedom = 1 / inverse
    parts = found.mean(axis=0), np.sqrt(total), freedom, lost + (1 - lost) * 2 / (freedom + 3)
    if labels is None:
        return Pooled(*parts)
    return Pooled(*(pd.Series(part, labels) for part in parts))


def _labels(estimates: Any) -> Any:
    """The names of the coefficients, if the estimates are pandas series, or rows of a dataframe."""
    if hasattr(estimates, "iloc"):
        return getattr(estimates, "columns", None)
    is_list = isinstance(estimates, list | tuple) and len(estimates)
    return estimates[0].index if is_list and hasattr(estimates[0], "iloc") else None


def _lined_up(name: str, results: Any, labels: Any) -> Any:
    if labels is None or not isinstance(results, list | tuple):
        return results[labels] if labels is not None and hasattr(results, "columns") else results
    lined = []
    for number, own in enumerate(results):
        if hasattr(own, "iloc") and not own.index.equals(labels):
            if set(own.index) != set(labels):
                raise ValueError(
                    f"{name} of imputation {number} are of {list(own.index)}, and the first of "
                    f"{list(labels)}: fit the same terms to each"
                )
            own = own.loc[labels] if own.ndim == 1 else own.loc[labels, labels]
        lined.append(np.asarray(own))
    return lined
