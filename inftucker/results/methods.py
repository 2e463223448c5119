"""What can be asked of a fitted model."""

import datetime
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from inftucker.analysis import aggregation, long_gaps, suggestion
from inftucker.analysis.components.result import CoupledComponents
from inftucker.analysis.imputation import drawing
from inftucker.data import checks
from inftucker.data.types import Indices, ModeName, Result, Seed, Table, Tensor
from inftucker.ensemble.fitted import Fitted, require_grid
from inftucker.inference import progress
from inftucker.io.labels import matching, own_table
from inftucker.io.tables.libraries import as_polars
from inftucker.likelihoods import Categorical, Ordinal
from inftucker.likelihoods.predictive import Predictive
from inftucker.ops import _threads
from inftucker.results import best, filling
from inftucker.results.attributes import Attributes, by_block
from inftucker.results.components import decompose
from inftucker.results.fold_in import FoldIn, fold_in
from inftucker.results.probabilities import probabilities
from inftucker.results.query import Query
from inftucker.results.summary import summary
from inftucker.training import options

if TYPE_CHECKING:
    from distributed import Client


class Results(Attributes):
    """The methods of `InfTucker` that leave its fit as it is."""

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

    @by_block()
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
        """Return the data, with E[y] in the gaps.

        A table comes back with its own rows, index, columns, dtypes and known values. Where its
        labels cross, it gains a row for each cell that it lacks. A gap gets the likeliest class,
        or for a count a whole number. A censored value becomes what is expected beyond its limit.

        In an array, a cell measured several times holds their mean, and binary data are 0 and 1.

        A run of gaps in time that is longer than `max_gap` stays empty. That is a number of steps,
        a ``timedelta``, or text such as "90min", "6h" or "3d".
        """
        fitted = self._state
        is_left = max_gap is not None and long_gaps.flags(fitted, max_gap)
        with _threads.running_on(self.n_threads):
            grid = filling.filled(fitted, keeps_signs=fitted.labels.container == "table")
        return own_table.completed(fitted.labels, np.where(is_left, np.nan, grid))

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
        take the measured values as exact. A mean is over time and, along latitudes, over area.

        Parameters
        ----------
        by : dict, list, or one mode, optional
            The modes that make the groups; the others are added up. A dict gives each mode None,
            for a group per entity; a period, "hour", "day", "week", "month", "quarter" or "year";
            or a list with each entity's group. In a list, a period stands for the mode of dates.
            Different variables, as a wide table's columns are, stay apart unless given "all".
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
        fitted, rng = self._state, self._generator(self._state, random_state)
        with self._working("aggregate"):
            found = aggregation.aggregate(fitted, by, how, above, level, rng)
        labels = fitted.labels
        table = aggregation.as_dataframe(
            found, labels.mode_names, lambda k: labels.index(k, fitted.shape[k])
        )
        return as_polars(table) if labels.layout.library == "polars" else table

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
        the gaps, noise included. A table comes back as from `impute`, but a wide one gains no row.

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
            shared: dict[Any, Any] = {n: (own, None, None) for n, own in self._coupled.fits.items()}
            if self._coupled.common_modes:
                shared = self._coupled.by_samples(None)
            blocks = [
                drawing.Block(own, (shift or {}).get(n), k, at)
                for n, (own, k, at) in shared.items()
            ]
        else:
            blocks = [drawing.Block(self._state, shift)]
        rng = self._generator(blocks[0].fitted, random_state)
        with self._working("imputations"):
            drawn = drawing.draw(blocks, checks.whole("n", n), rng, client)
        each = [filling.as_imputations(own.fitted, grids, rng) for own, grids in zip(blocks, drawn)]
        return list(self._coupled.gathered(dict(zip(shared, each)))) if self._coupled else each[0]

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
        query, rng = Query(self._state, indices), self._generator(self._state, random_state)
        with self._working("sample"):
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
        with self._working("components"):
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
        if np.asarray(among).ndim == len(fitted.shape) and np.asarray(among).dtype == np.bool_:
            among = np.argwhere(matching.on_grid(fitted.labels, fitted.shape, among, "among"))
        with self._working("suggest"):
            return suggestion.suggest(fitted, checks.whole("n", n), Query(fitted, among).cells)

    def top(self, given: Mapping[ModeName, Any], n: int = 10, *, listed: bool = False) -> Any:
        """Return the `n` cells with the highest predictions among those that have no value.

        `given` fixes some modes, each to one entity or to a list, and the others are searched.
        Lists go in step, as queries, and each gets its own `n` rows. `listed` keeps the known cells
        in. The result is a dataframe with a column for each mode, and then the `score`.

        Examples
        --------
        >>> model.top({"head": "aspirin", "relation": "treats"})  # doctest: +SKIP
        """
        fitted, labels = self._state, self._state.labels
        with self._working("top"):
            table = best.top(fitted, given, n, listed, lambda k: labels.index(k, fitted.shape[k]))
        return as_polars(table) if labels.layout.library == "polars" else table

    def summary(self) -> str:
        """Return what the fit chose, why, and how well it did, in plain sentences."""
        if self._coupled is None:
            return summary(self._state)
        blocks = (f"Block {name!r}\n{summary(own)}" for name, own in self._coupled.fits.items())
        return "\n\n".join(["\n".join(self._coupled.overview()), *blocks])

    @contextmanager
    def _working(self, label: str) -> Iterator[None]:
        with _threads.running_on(self.n_threads), progress.shown(self.verbose, label):
            yield

    def _generator(self, fitted: Fitted, random_state: Seed) -> np.random.Generator:
        is_repeated = random_state is None and self.random_state is not None
        return options.generator(fitted.seed if is_repeated else random_state)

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
