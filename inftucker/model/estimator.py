"""The public estimator."""

import datetime
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from inftucker.analysis import aggregation, imputation, long_gaps, suggestion
from inftucker.analysis.components.result import CoupledComponents
from inftucker.data import checks
from inftucker.data.types import (
    Features,
    FilePath,
    Indices,
    ModeName,
    ModeNames,
    Result,
    Seed,
    Table,
    Tensor,
)
from inftucker.ensemble.fitted import require_grid
from inftucker.inference.progress import Progress
from inftucker.io import labels as labelling
from inftucker.io.extras import require
from inftucker.io.labels.blocks import are_blocks
from inftucker.likelihoods import Categorical, Likelihood, Ordinal
from inftucker.likelihoods.predictive import Predictive
from inftucker.model import cautions, coupling, filling, intake, options
from inftucker.model.attributes import Attributes
from inftucker.model.components import decompose
from inftucker.model.coupled import by_block, pack_blocks
from inftucker.model.fold_in import FoldIn, fold_in
from inftucker.model.probabilities import probabilities
from inftucker.model.query import Query
from inftucker.model.summary import summary
from inftucker.model.training import train
from inftucker.ops import _threads
from inftucker.storage import archive, writing

if TYPE_CHECKING:
    from distributed import Client


class ConvergenceWarning(UserWarning):
    """A fit reached `max_iter` while it was still improving, or its last solve fell short."""


class InfTucker(Attributes):
    """Infinite Tucker Decomposition: a Gaussian or t process over a tensor.

    Each entity of each mode has a latent vector. Entities with close vectors have similar slices.

    Parameters
    ----------
    rank : int, or one per mode
        The length of the latent vectors. Variational inference shrinks dimensions that it does
        not need, so this is an upper limit. A mode with `features` may have rank 0.
    likelihood : str or Likelihood
        "gaussian" for real values, "student_t" for those with outliers, "probit" for binary data,
        "ordinal" for ordered levels, "poisson" for counts, "categorical" for classes, and
        "null_category" for binary data whose gaps are unlabelled examples.
    process : {"gaussian", "t"}
        The t process has one unknown scale for the whole tensor. It does not resist outliers.
    dof : float
        The t process's degrees of freedom, above 2.
    kernel : str, or one per mode
        "rbf", "exponential", "matern32", "matern52", "linear", or several joined by "+".
        On the grid, "auto" is "matern32" for probit and otherwise "matern52+linear". On the
        entries engine it is "rbf" for probit or sparse data, and otherwise "rbf+linear".
    gamma : float, or one per mode, optional
        How fast covariance falls with distance: γ in exp(−γ r²) for "rbf". The default is 0.5
        for probit on the grid, and otherwise 0.25.
    l1 : float, optional
        The weight λ of a Laplace prior, which makes some factors exactly 0. For "map" and "em".
    inference : {"auto", "variational", "map", "em"}
        "auto" is "map" given `l1`, or for probit on the grid, and otherwise "variational".
    engine : {"auto", "grid", "entries", "stationary"}
        "grid" holds every cell in memory; the cost of "entries" follows the listed cells;
        "stationary" is for one long mode. "auto" also tries plain methods, and weighs them all on
        copies of the real gaps. A named engine runs alone.
    scale : "auto", a mode's number or name, or None
        The mode whose entities are variables, each with a unit, warp and bounds of its own.
    warp : {"auto", "sqrt", "log", None}
        For skewed values. Both are linear near 0, so zeros and negative values do no harm.
    bounds : "auto", (low, high) or None
        No fill, interval or draw goes beyond them; either may be None. "auto" keeps values that
        are never negative so.
    validation : "auto" or float
        The share of the cells that the fit hides, as copies of the real gaps, to weigh its
        candidates and learn its error bars. With 0, one engine runs unchecked.
    ordered : "auto", a list of modes, or None
        Modes such as time or wavelength, whose neighbouring entities are alike. Coordinates come
        from a single feature, or from labels that are numbers or dates.
    shared : two or more modes, optional
        They are the same entities, with one set of latent vectors.
    symmetric : bool
        With two `shared` modes: cell (i, j) and cell (j, i) are one cell.
    basis_size : int, or one per mode, optional
        The eigenpairs (grid) or inducing points (entries) kept per mode.
    max_iter : int, optional
        The most steps to take. The default depends on the inference and the engine.
    tol : float, optional
        The gain, in nats per observed cell over a window of steps, that counts as converged.
    dtype : {"float32", "float64"}, optional
        Of the grid's working arrays. By default float32, unless an exact objective is needed.
        Results are float64.
    n_threads : int, optional
        Default: ``OMP_NUM_THREADS``, or the CPUs this process may use.
    random_state : int or numpy.random.Generator, optional
    verbose : bool
        Show a progress bar.

    Attributes
    ----------
    factors_ : list of (n_k, rank) arrays
        The latent vectors, widest dimension first. Distances matter, not the axes.
    length_scales_ : list of arrays
        For each mode, the distance in each feature that counts as one latent unit.
    history_ : array
        The evidence bound, or log posterior, at each step. Higher is better.
    converged_ : bool
    engine_, inference_ : str
    kernel_ : tuple of str
        What the fit used. Of several engines, the one whose factors are shown.
    scale_, warp_, bounds_, ordered_
        What was chosen, with modes as numbers. Warps or bounds that differ between the variables
        are lists.
    validation_ : object or None
        The self-check's `rmse`, `coverage`, `baselines`, `weights`, `by_variable` and
        `unrehearsed`.
    shape_, mode_names_, labels_
        The tensor's shape, its modes' names, and each mode's labels or positions. Dates that had
        a time zone are in UTC here.
    classes_ : array
        The levels or classes, where the likelihood has them. For a mixed table, a dict of them.
    blocks_, explained_ : dict
        For coupled blocks: a fitted model of each, and the share of its variation that the others
        predict. The other attributes are then dicts by block too.
    kinds_ : dict or None
        The kind of each variable of a wide table, or of data whose `kinds` were stated.
    cell_weights_ : array
        For student_t, the trust in each cell or entry: about 1, near 0 for an outlier, and NaN
        where there is no value.

    Notes
    -----
    Where a method takes `indices`, it is one cell as K integers, an (n, K) integer array, or a
    pandas table with a column of labels per mode. Results are then a scalar, an (n,) array or a
    series. Without `indices` they cover the whole grid, labelled as the data were.
    """

    def __init__(
        self,
        rank: int | Sequence[int] = 6,
        *,
        likelihood: str | Likelihood = "gaussian",
        process: str = "gaussian",
        dof: float = 10,
        kernel: str | Sequence[str] = "auto",
        gamma: float | Sequence[float | None] | None = None,
        l1: float | None = None,
        inference: str = "auto",
        engine: str = "auto",
        scale: ModeName | None = "auto",
        warp: str | None = "auto",
        bounds: Literal["auto"] | tuple[float | None, float | None] | None = "auto",
        validation: Literal["auto"] | float = "auto",
        ordered: Literal["auto"] | ModeNames | None = "auto",
        shared: ModeNames | None = None,
        symmetric: bool = False,
        basis_size: int | Sequence[int | None] | None = None,
        max_iter: int | None = None,
        tol: float | None = None,
        dtype: DTypeLike | None = None,
        n_threads: int | None = None,
        random_state: Seed = None,
        verbose: bool = False,
    ) -> None:
        self.rank = rank
        self.likelihood = likelihood
        self.process = process
        self.dof = dof
        self.kernel = kernel
        self.gamma = gamma
        self.l1 = l1
        self.inference = inference
        self.engine = engine
        self.scale = scale
        self.warp = warp
        self.bounds = bounds
        self.validation = validation
        self.ordered = ordered
        self.shared = shared
        self.symmetric = symmetric
        self.basis_size = basis_size
        self.max_iter = max_iter
        self.tol = tol
        self.dtype = dtype
        self.n_threads = n_threads
        self.random_state = random_state
        self.verbose = verbose

    def fit(
        self,
        tensor: Tensor,
        *,
        mask: ArrayLike | None = None,
        features: Features | None = None,
        mode_names: Sequence[str] | None = None,
        value: str | Sequence[str] | None = None,
        client: "Client | None" = None,
        sigma: ArrayLike | str | None = None,
        censored: ArrayLike | str | None = None,
        kinds: Mapping[Any, str | Sequence[Any]] | None = None,
    ) -> Self:
        """Learn from a tensor, and return the model. If that fails, an earlier fit stays whole.

        Parameters
        ----------
        tensor : array, masked array, Entries, TensorData, xarray.DataArray or dataframe
            NaN is missing. A pandas, polars or Dask table has a column of labels per mode, and one
            of values or one per variable. Its entities are sorted, or for a categorical column are
            all its categories, in order.

            A dict of these, or an ``xarray.Dataset``, holds coupled blocks on the same samples.
            They share the modes that have one name, or else their first. The other arguments are
            then dicts by block, and answers come back in the same container.
        mask : bool array of the tensor's shape, optional
            True where a cell is observed.
        features : dict, optional
            From a mode's number or name to its entities' known coordinates, (n_k,) or (n_k, d).
            Labelled rows are lined up with the mode's labels. Dates and durations count seconds.
        mode_names : K strings, optional
        value : str or list of str, optional
            A table's column of values, or those of its variables. By default they are found.
        client : dask.distributed.Client, optional
            Fit the candidates on this cluster's workers, with the same results as without it. A
            long list of entries, or any with ``engine="entries"``, is divided among them instead.
        sigma : array, number or a table's column, optional
            Each value's known standard error. Noise beyond that is still learned.
        censored : array or a table's column, optional
            −1 where the truth is at most the value, 1 where it is at least the value, else 0.
        kinds : dict, optional
            From a variable's name, or its position along an array's last mode, to "real", "count",
            "binary", "ordinal" or "category"; or to its levels, from the lowest to the highest.
            Those of a wide table are otherwise found from its dtypes and values.
        """
        if are_blocks(tensor):
            named: dict[str, Any] = {
                "mask": mask,
                "features": features,
                "mode_names": mode_names,
                "value": value,
            }
            named |= {"sigma": sigma, "censored": censored, "client": client, "kinds": kinds}
            return self._fit_blocks(tensor, named)
        given = tensor, mask, features, mode_names, value, (sigma, censored), client, kinds
        inputs = intake.prepared(self.get_params(), *given)
        rng, said = options.generator(self.random_state), []

        def warn(message: str) -> None:
            said.append(message)
            warnings.warn(message, stacklevel=4)

        with (
            _threads.running_on(self.n_threads),
            labelling.naming_cells(inputs.labels),
            closing(Progress(self.verbose)) as progress,
        ):
            self._fitted, self._coupled = train(inputs, client, rng, progress, warn), None
        vars(self).pop("selection_", None)
        if not self.converged_:
            warnings.warn(
                f"the fit had not converged after {len(self.history_)} steps: "
                "raise max_iter, or tol",
                ConvergenceWarning,
                stacklevel=2,
            )
        for message in self._fitted.warnings[len(said) :]:
            kind = ConvergenceWarning if message == cautions.UNSOLVED else UserWarning
            warnings.warn(message, kind, stacklevel=2)
        return self

    def _fit_blocks(self, blocks: Mapping[Any, Any], given: Mapping[str, Any]) -> Self:
        rng = options.generator(self.random_state)
        with _threads.running_on(self.n_threads), closing(Progress(self.verbose)) as progress:
            coupled = coupling.fit(self.get_params(), blocks, given, rng, progress)
        self._fitted, self._coupled = None, coupled
        vars(self).pop("selection_", None)
        for name, fitted in coupled.fits.items():
            if not fitted.converged:
                message = f"block {name!r}: the fit had not converged: raise max_iter, or tol"
                warnings.warn(message, ConvergenceWarning, stacklevel=3)
            for message in fitted.warnings:
                warnings.warn(f"block {name!r}: {message}", stacklevel=3)
        return self

    @by_block(is_grid=True)
    def predict(self, indices: Indices | None = None, return_std: bool = False) -> Any:
        """Return E[y], which for probit is P(y = 1); for classes, the likeliest one.

        With `return_std`, also return the standard deviation of a new observation.
        """
        query = Query(self._state, indices)
        if not return_std:
            (mean,) = self._read(query, lambda own: [own.expectation()], is_for_means=True)
            return query.answer(query.named(mean, of_means=True))
        mean, std = self._read(query, lambda own: own.moments())
        return query.answer(query.named(mean, of_means=True)), query.answer(std)

    @by_block(is_grid=True)
    def predict_interval(
        self, indices: Indices | None = None, level: float = 0.9
    ) -> tuple[Result, Result]:
        """Return the lower and upper end of a central interval for a new observation.

        For levels and counts both ends belong to it, so it covers `level` or more. In a mixed
        table a category has no interval, and its cells are left empty.
        """
        query, tail = Query(self._state, indices), (1 - checks.level(level)) / 2
        lower, upper = self._read(query, lambda own: [own.quantile(tail), own.quantile(1 - tail)])
        return query.answer(query.named(lower)), query.answer(query.named(upper))

    def predict_proba(self, indices: Indices | None = None, *, variable: Any = None) -> Any:
        """Return the probability of each of `classes_`, along a last axis.

        For a mixed table, return those of one `variable` in every row, or of cells that are all of
        one variable. With neither argument, return a dict of them, by variable.
        """
        if self._state.labels.has_classes or variable is not None:
            with _threads.running_on(self.n_threads):
                return probabilities(self._state, indices, variable)
        noise = self._state.noise
        if not isinstance(noise, Ordinal | Categorical):
            raise ValueError(
                "predict_proba needs likelihood='probit' or 'ordinal', or 'categorical', "
                f"not {noise.name!r}"
            )
        if indices is None:
            require_grid(
                self.shape_, "pass the indices of the cells you need", 2 * len(noise.classes)
            )
        query = Query(self._state, indices)
        latent = self._predictive(query.cells)
        return query.answer_by_class(
            noise.probabilities(latent.mean, latent.variance), self.classes_
        )

    @by_block(is_grid=True)
    def impute(self, *, max_gap: float | str | datetime.timedelta | None = None) -> Result:
        """Return the data on the whole grid, with E[y] in the gaps.

        A cell measured several times holds their mean, and a censored one what is expected beyond
        its limit. Binary data come back as 0 and 1. A mixed table comes back with its own rows,
        columns and dtypes: a gap gets the likeliest class, or for a count a whole number.

        A run of gaps in time that is longer than `max_gap` stays empty. That is a number of steps,
        a ``timedelta``, or text such as "90min", "6h" or "3d".
        """
        is_left = max_gap is not None and long_gaps.flags(self._state, max_gap)
        with _threads.running_on(self.n_threads):
            return self._state.labels.completed(
                np.where(is_left, np.nan, filling.filled(self._state))
            )

    def aggregate(
        self,
        by: Any = None,
        how: Literal["mean", "sum"] = "mean",
        level: float = 0.9,
        *,
        above: float | None = None,
        random_state: Seed = None,
    ) -> Any:
        """Return means, sums or counts over groups of cells, with the gaps filled.

        The intervals come from joint draws of the gaps. They show what the gaps leave open, and
        take the measured values as exact. It needs the `pandas` extra.

        Parameters
        ----------
        by : dict, list, or one mode, optional
            The modes that make the groups; the others are added up. A dict gives each mode None,
            for a group per entity; a period, "hour", "day", "week", "month", "quarter" or "year";
            or a list with each entity's group. In a list, a period stands for the mode of dates.
            A mode named "variable", as a wide table's columns are, stays apart unless given "all".
        how : {"mean", "sum"}
        level : float
            The probability of the intervals.
        above : float, optional
            Count the values that are greater than this, instead.
        random_state : int or numpy.random.Generator, optional

        Returns
        -------
        dataframe
            A row for each group: its labels, `estimate`, `lower`, `upper`, the share that was
            `filled`, and its number of `cells`.

        Examples
        --------
        >>> model.aggregate(by={"site": None, "time": "month"})  # doctest: +SKIP
        """
        fitted, rng = self._state, self._generator(random_state)
        require("pandas", "pandas")
        with _threads.running_on(self.n_threads):
            found = aggregation.aggregate(fitted, by, how, above, level, rng)
        return aggregation.as_dataframe(fitted, found)

    def imputations(
        self,
        n: int = 20,
        *,
        random_state: Seed = None,
        shift: Mapping[Any, Any] | None = None,
        client: "Client | None" = None,
    ) -> list[Any]:
        """Return `n` completions of the data, to analyse one by one and then `pool`.

        The observed cells stay as they are. Each completion draws the model's parameters, and then
        the gaps, noise included. A wide table comes back with its own rows, columns and dtypes.

        Parameters
        ----------
        n : int
        random_state : int or numpy.random.Generator, optional
            A model with a `random_state` repeats its draws unless given another here.
        shift : dict, optional
            From a variable to an amount that is added to its fills, in its own units; for a binary
            or ordinal one, in levels. It shows whether a conclusion survives if the lost values
            were higher or lower than the data suggest. For coupled blocks, a dict of those.
        client : dask.distributed.Client, optional
            Share the draws among this cluster's workers. They are the same as without it.
        """
        if self._coupled is not None:
            if shift is not None and not (
                isinstance(shift, Mapping) and set(shift) <= set(self.blocks_)
            ):
                raise ValueError(
                    "with several blocks, shift is a dict of dicts: {block: {variable: 2}}"
                )
            rng = None if random_state is None else options.generator(random_state)
            each = {
                name: block.imputations(
                    n, random_state=rng, shift=(shift or {}).get(name), client=client
                )
                for name, block in self.blocks_.items()
            }
            return list(self._coupled.gathered(each))
        fitted, count = self._state, checks.whole("n", n)
        with _threads.running_on(self.n_threads):
            drawn = imputation.draw(fitted, count, shift, self._generator(random_state), client)
            return [fitted.labels.completed(grid, as_given=True) for grid in drawn]

    @by_block(is_grid=True)
    def sample(
        self,
        n: int = 1,
        indices: Indices | None = None,
        *,
        random_state: Seed = None,
        noise: bool = False,
    ) -> Result:
        """Return `n` joint posterior draws of the noise-free tensor, along a first axis.

        They are in the data's units: probabilities for probit, rates for counts. With `noise` they
        are new observations, as error bars on sums need; see also `imputations`. A model with a
        `random_state` repeats its draws unless given another here. Where the result is a table,
        it has a column per draw.
        """
        query, rng = Query(self._state, indices), self._generator(random_state)
        with _threads.running_on(self.n_threads):
            drawn = self._state.sample(checks.whole("n", n), query.cells, rng, noise)
        return query.answer_by_draw(query.named(drawn, of_means=not noise))

    def log_density(self, indices: Indices, values: ArrayLike) -> Result:
        """Return the log predictive density, or probability, of `values` at `indices`."""
        query = Query(self._state, indices)
        cells, values = query.with_values(values)
        with _threads.running_on(self.n_threads):
            return query.answer(self._state.predictive(cells).log_density(values))

    def score(self, indices: Indices, values: ArrayLike) -> float:
        """Return the mean of `log_density`. Higher is better."""
        densities = self.log_density(indices, values)
        if not np.size(densities):
            raise ValueError("indices is empty: a score needs at least one cell")
        return float(np.mean(densities))

    def fold_in(
        self,
        slices: Tensor,
        mode: ModeName = 0,
        *,
        mask: ArrayLike | None = None,
        features: ArrayLike | Table | None = None,
        sigma: ArrayLike | None = None,
        censored: ArrayLike | None = None,
    ) -> FoldIn:
        """Place new entities of one mode in the model, which stays unchanged.

        Parameters
        ----------
        slices : anything that `fit` takes
            Of the fitted shape but along `mode`; or one slice without that axis. NaN is missing.
        mode : int or str
        mask : bool array, optional
        features : (n_new,) or (n_new, d) array
            Needed if the mode was fitted with features.
        sigma, censored : arrays, optional
            As for `fit`.

        Notes
        -----
        On an ordered mode, slices without coordinates follow the last one, so empty ones are a
        forecast.
        """
        return fold_in(self._state, slices, mode, mask, features, (sigma, censored), self.n_threads)

    def components(
        self,
        rank: int | Literal["auto"] = "auto",
        nonnegative: bool | Literal["auto"] = "auto",
        level: float = 0.9,
        *,
        samples: ModeName | None = None,
        exclude: Any = None,
    ) -> Any:
        """Return the tensor as a sum of a few components (CP, or PARAFAC), with error bands.

        They are those of the model's mean, so gaps and noise disturb them little. The bands come
        from posterior draws. What is doubtful is warned of, and stands in the result's `summary()`.

        Parameters
        ----------
        rank : int or "auto"
            The number of components. It has nothing to do with the model's own `rank`.
        nonnegative : bool or "auto"
            Whether no factor may be negative. "auto" is True if the data are so, but for noise.
        level : float
            The probability of the bands.
        samples : int or str, optional
            The mode of the samples. By default it is the first, or the one that blocks share.
        exclude : list, optional
            Samples that must not shape the components, by their labels or, if they have none,
            their positions. They still get scores.

        Returns
        -------
        Components
            For coupled blocks, a mapping from each one's name to its `Components`.
        """
        with _threads.running_on(self.n_threads):
            parts = self._decomposed(rank, nonnegative, level, samples, exclude)
        for message in parts.warnings:
            warnings.warn(message, stacklevel=2)
        return parts

    def _decomposed(
        self, rank: Any, nonnegative: Any, level: float, samples: Any, exclude: Any, **limit: int
    ) -> Any:
        if self._coupled is not None:
            blocks = self._coupled.by_samples(samples)
            return CoupledComponents(decompose(blocks, rank, nonnegative, level, exclude, **limit))
        fitted = self._state
        k = 0 if samples is None else fitted.labels.mode_number(samples, "samples")
        blocks = {"": (fitted, k, np.arange(fitted.shape[k]))}
        return decompose(blocks, rank, nonnegative, level, exclude, **limit)[""]

    def suggest(self, n: int = 1, among: Indices | None = None) -> np.ndarray:
        """Return the (n, K) indices of the cells most worth measuring next, the best first.

        Each is the one that most lowers the summed variance of all the gaps, given those before.
        `among` limits the choice to some cells, as indices or a boolean mask. By default it is the
        gaps.
        """
        fitted = self._state
        if getattr(among, "dtype", None) == np.bool_ and np.asarray(among).shape == fitted.shape:
            among = np.argwhere(np.asarray(among))
        with _threads.running_on(self.n_threads):
            return suggestion.suggest(fitted, checks.whole("n", n), Query(fitted, among).cells)

    def summary(self) -> str:
        """Return what the fit chose, why, and how well it did, in plain sentences."""
        if self._coupled is None:
            return summary(self._state)
        blocks = (f"Block {name!r}\n{summary(own)}" for name, own in self._coupled.fits.items())
        return "\n\n".join(["\n".join(self._coupled.overview()), *blocks])

    def report(self, path: FilePath) -> None:
        """Write one self-contained HTML page on the fit. It needs the `plot` extra."""
        from inftucker.report import write

        write(self, path)

    def save(self, path: FilePath) -> None:
        """Write the model, with its data, to one ``.npz`` file that `inftucker.load` opens."""
        about = pack_blocks(self._coupled) if self._coupled else archive.pack(self._state)
        writing.write(path, self.get_params(), *about)

    def _generator(self, random_state: Seed) -> np.random.Generator:
        is_repeated = random_state is None and self.random_state is not None
        return options.generator(self._state.seed if is_repeated else random_state)

    def _predictive(self, cells: np.ndarray | None, is_for_means: bool = False) -> Predictive:
        with _threads.running_on(self.n_threads):
            return self._state.predictive(cells, is_for_means)

    def _read(
        self,
        query: Query,
        reader: Callable[[Predictive], Sequence[np.ndarray]],
        is_for_means: bool = False,
    ) -> Sequence[np.ndarray]:
        with _threads.running_on(self.n_threads):
            return self._state.read(query.cells, reader, is_for_means)
