"""The public estimator."""

import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, Self

from numpy.typing import ArrayLike, DTypeLike

from inftucker import report
from inftucker.data.types import Features, FilePath, ModeName, ModeNames, Seed, Tensor
from inftucker.inference import progress
from inftucker.io.blocks import are_blocks
from inftucker.likelihoods import Likelihood
from inftucker.ops import _threads
from inftucker.results import Results
from inftucker.storage import archive, blocks, writing
from inftucker.training import cautions, coupling, inputs, options
from inftucker.training.fit import train

if TYPE_CHECKING:
    from distributed import Client


class ConvergenceWarning(UserWarning):
    """A fit reached `max_iter` while it was still improving, or its last solve fell short."""


class InfTucker(Results):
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
    verbose : bool or "never"
        Show a progress bar. With False, one appears after two seconds, in a terminal or a notebook.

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
    roles_ : dict or None
        For a table, each column's role: "label", "value", "feature" or "kept".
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
        verbose: bool | Literal["never"] = False,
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
            A column that a mode determines, and a ``DataArray``'s further coordinates, are
            features without being named here.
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
        given: dict[str, Any] = {"mask": mask, "mode_names": mode_names, "value": value}
        given |= {"sigma": sigma, "censored": censored, "kinds": kinds}
        arguments, rng, said = self.get_params(), options.generator(self.random_state), set()

        def warn(message: str) -> None:
            said.add(message)
            warnings.warn(message, stacklevel=4)

        with _threads.running_on(self.n_threads), progress.shown(self.verbose, "fit"):
            if are_blocks(tensor):
                if client is not None:
                    raise ValueError("coupled blocks are fitted in one process: leave out client=")
                coupled = coupling.fit(arguments, tensor, given | {"features": features}, rng)
                self._fitted, self._coupled = None, coupled
                fits = {f"block {name!r}: ": own for name, own in coupled.fits.items()}
            else:
                checked = inputs.prepared(
                    arguments, inputs.labelled(arguments, tensor, **given), features
                )
                if checked.data.is_remote and client is None:
                    raise ValueError("these Entries are a Dask dataframe: pass client= to fit them")
                with checked.labels.naming_cells():
                    self._fitted, self._coupled = train(checked, client, rng, warn), None
                fits = {"": self._fitted}
        vars(self).pop("selection_", None)
        for block, fitted in fits.items():
            if not fitted.converged:
                message = f"the fit had not converged after {len(fitted.history)} steps"
                warnings.warn(
                    f"{block}{message}: raise max_iter, or tol", ConvergenceWarning, stacklevel=2
                )
            for message in (own for own in fitted.warnings if own not in said):
                kind = ConvergenceWarning if message == cautions.UNSOLVED else UserWarning
                warnings.warn(block + message, kind, stacklevel=2)
        return self

    def report(self, path: FilePath) -> None:
        """Write one self-contained HTML page on the fit. It needs the `plot` extra."""
        report.write(self, path)

    def save(self, path: FilePath) -> None:
        """Write the model, with its data, to one ``.npz`` file that `inftucker.load` opens."""
        about = blocks.pack(self._coupled) if self._coupled else archive.pack(self._state)
        writing.write(path, self.get_params(), *about)
