"""What can be read off an estimator: its arguments, and what a fit found."""

import copy
import functools
import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Self, TypeVar, cast

import numpy as np

from inftucker.data.options import Bounds
from inftucker.data.types import Seed
from inftucker.ensemble.coupled import Coupled
from inftucker.ensemble.fitted import Fitted
from inftucker.ensemble.validation import Validation
from inftucker.io.labels.record import class_names
from inftucker.likelihoods import Categorical, Ordinal, StudentT
from inftucker.ops import _threads

if TYPE_CHECKING:
    from inftucker.analysis.scores import Selection

Method = TypeVar("Method", bound=Callable[..., Any])


class NotFittedError(ValueError, AttributeError):
    """Raised when a model is used before `fit`."""


def by_block(is_grid: bool = False) -> Callable[[Method], Method]:
    """Let a method of the estimator answer for coupled blocks, with a dict of each one's answer.

    Answers that `is_grid` come in the container of the data instead.
    """

    def decorate(method: Method) -> Method:
        @functools.wraps(method)
        def answer(model: Any, *given: Any, **named: Any) -> Any:
            if model._coupled is None:
                return method(model, *given, **named)
            bound = inspect.signature(method).bind(model, *given, **named).arguments
            if bound.get("indices") is not None:
                raise ValueError("indices are cells of one block: ask model.blocks_[name] for them")
            results = {n: method(own, *given, **named) for n, own in model.blocks_.items()}
            return model._coupled.gathered(results) if is_grid else results

        return cast(Method, answer)

    return decorate


class Attributes:
    """The base of `InfTucker`, whose docstring describes the attributes."""

    _fitted: Fitted | None = None
    _coupled: Coupled | None = None
    n_threads: int | None
    verbose: bool | str
    random_state: Seed
    selection_: "Selection"  # set by `select`

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the constructor's arguments."""
        return {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}

    def set_params(self, **params: Any) -> Self:
        """Change arguments for the next fit, and return the model."""
        known = self.get_params()
        for name in params:
            if name not in known:
                raise ValueError(
                    f"{name!r} is not an option of InfTucker: use one of {', '.join(known)}"
                )
        for name, value in params.items():
            setattr(self, name, value)
        return self

    def __repr__(self) -> str:
        defaults = inspect.signature(type(self)).parameters
        changed = [
            f"{k}={v!r}"
            for k, v in self.get_params().items()
            if repr(v) != repr(defaults[k].default)
        ]
        return f"{type(self).__name__}({', '.join(changed)})"

    @property
    def _state(self) -> Fitted:
        if self._coupled is not None:
            raise NotFittedError(
                "this model has several blocks, and that is for one: use model.blocks_[name], with "
                f"one of {list(self._coupled.fits)}"
            )
        if self._fitted is None:
            raise NotFittedError("this InfTucker is not fitted yet: call fit first")
        return self._fitted

    @property
    def blocks_(self) -> dict[Any, Self]:
        blocks = {}
        for name, fitted in self._blocks("blocks_").fits.items():
            blocks[name] = block = copy.copy(self)
            block._fitted, block._coupled = fitted, None
        return blocks

    @property
    def explained_(self) -> dict[Any, float]:
        return dict(self._blocks("explained_").explained)

    def _blocks(self, purpose: str) -> Coupled:
        if self._coupled is None:
            raise NotFittedError(
                f"{purpose} needs a fit to several blocks: pass fit a dict of them"
            )
        return self._coupled

    @property
    @by_block()
    def factors_(self) -> list[np.ndarray]:
        return [self._state.factors(k) for k in range(len(self.shape_))]

    @property
    @by_block()
    def length_scales_(self) -> list[np.ndarray]:
        fitted = self._state
        logs = (fitted.engine.log_scales(k) for k in range(len(fitted.shape)))
        return [
            s.unit * (np.inf if x is None else np.exp(-x)) for s, x in zip(fitted.scalings, logs)
        ]

    @property
    @by_block()
    def history_(self) -> np.ndarray:
        return self._state.history.copy()

    @property
    @by_block()
    def converged_(self) -> bool:
        return self._state.converged

    @property
    @by_block()
    def engine_(self) -> str:
        return self._state.engine_name

    @property
    @by_block()
    def inference_(self) -> str:
        return self._state.inference

    @property
    @by_block()
    def kernel_(self) -> tuple[str, ...]:
        return self._state.kernels

    @property
    @by_block()
    def scale_(self) -> int | None:
        return self._state.units.mode

    @property
    @by_block()
    def warp_(self) -> str | list[str | None] | None:
        warps = self._state.units.warps
        return warps[0] if len(set(warps)) == 1 else list(warps)

    @property
    @by_block()
    def bounds_(self) -> Bounds | list[Bounds | None] | None:
        bounds = [None if pair == (None, None) else pair for pair in self._state.units.bounds]
        return bounds[0] if len(set(bounds)) == 1 else bounds

    @property
    @by_block()
    def ordered_(self) -> list[int]:
        return sorted(self._state.findings.axes)

    @property
    @by_block()
    def validation_(self) -> Validation | None:
        return self._state.validation

    @property
    @by_block()
    def shape_(self) -> tuple[int, ...]:
        return self._state.shape

    @property
    @by_block()
    def mode_names_(self) -> tuple[str, ...]:
        return self._state.labels.mode_names

    @property
    @by_block()
    def labels_(self) -> list[np.ndarray]:
        entities = self._state.labels.entities
        return [np.arange(n) if e is None else e.copy() for e, n in zip(entities, self.shape_)]

    @property
    @by_block()
    def kinds_(self) -> dict[Any, str] | None:
        return {name: own.kind for name, own in self._state.labels.variables.items()} or None

    @property
    @by_block()
    def roles_(self) -> dict[Any, str] | None:
        return {own.column: own.role for own in self._state.labels.roles} or None

    @property
    def classes_(self) -> Any:
        if self._coupled is not None:
            return {name: getattr(own, "classes_", None) for name, own in self.blocks_.items()}
        noise, labels = self._state.noise, self._state.labels
        if labels.has_classes:
            return {name: list(own.classes) for name, own in labels.variables.items() if own.levels}
        if not isinstance(noise, Ordinal | Categorical):
            raise AttributeError(
                "classes_ needs likelihood='probit' or 'ordinal', or 'categorical', "
                f"not {noise.name!r}"
            )
        if (names := self._state.labels.classes) is not None:
            return class_names(noise.classes, names)
        is_whole = np.all((noise.classes % 1 == 0) & (np.abs(noise.classes) < 2**53))
        return noise.classes.astype(np.int64 if is_whole else np.float64)

    @property
    @by_block()
    def cell_weights_(self) -> Any:
        fitted = self._state
        if not isinstance(fitted.noise, StudentT):
            raise AttributeError(
                f"cell_weights_ needs likelihood='student_t', not {fitted.noise.name!r}"
            )
        values, indices = fitted.own_data("cell_weights_").cells
        with _threads.running_on(self.n_threads):
            latent = fitted.predictive(indices)
            scaled = fitted.readout.scale.at(indices, values.ndim).forward(values)
            weights = fitted.noise.cell_weights(scaled, latent.mean, latent.variance)
        return fitted.labels.wrap(weights) if indices is None else weights
