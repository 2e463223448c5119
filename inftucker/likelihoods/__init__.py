"""How observations arise from the latent tensor."""

from inftucker.likelihoods.base import NoiseModel, RealNoise
from inftucker.likelihoods.categorical import Categorical
from inftucker.likelihoods.custom import Custom, Likelihood
from inftucker.likelihoods.gaussian import Gaussian
from inftucker.likelihoods.null_category import NullCategory
from inftucker.likelihoods.ordinal import Ordinal, Probit
from inftucker.likelihoods.poisson import Poisson
from inftucker.likelihoods.student_t import StudentT

__all__ = [
    "BUILT_IN",
    "Categorical",
    "Custom",
    "Gaussian",
    "Likelihood",
    "NoiseModel",
    "NullCategory",
    "Ordinal",
    "Poisson",
    "Probit",
    "RealNoise",
    "StudentT",
]

BUILT_IN: dict[str, type[NoiseModel]] = {
    model.name: model
    for model in (Gaussian, Probit, Ordinal, Poisson, StudentT, Categorical, NullCategory)
}
