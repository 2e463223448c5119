"""inftucker as a step of a scikit-learn pipeline. Importing this needs the ``sklearn`` extra."""

from inftucker.io.extras import require

require("sklearn", "sklearn")

from inftucker.sklearn._imputer import TensorImputer  # noqa: E402

__all__ = ["TensorImputer"]
