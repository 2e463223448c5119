"""What is found out about the data before a fit: wild values, units, order and supports."""

from dataclasses import replace

import numpy as np

from inftucker.candidates import limits
from inftucker.data.observations import Observations, variables
from inftucker.data.options import AUTO
from inftucker.data.support import Supports
from inftucker.detect import outliers
from inftucker.detect import supports as finding_supports
from inftucker.detect.findings import Findings, find
from inftucker.ensemble.fitted import Fitted
from inftucker.likelihoods import Gaussian, RealNoise
from inftucker.training import cautions
from inftucker.training.inputs import Inputs

_SAMPLED_GAPS = 5000


def everything(inputs: Inputs, fill: float) -> tuple[Observations, np.ndarray, Findings, Supports]:
    """Return what `surveyed` does, with angles unwound, and the supports. Refuse codes for gaps."""
    options, noise, given, labels, _ = inputs
    (data, wild, findings), supports = surveyed(inputs, fill), Supports()
    is_listed_whole = not (given.is_remote or given.zero_weight)
    if isinstance(noise, RealNoise) and options.bounds == AUTO and is_listed_whole:
        supports = finding_supports.find(data, labels, findings)
    cautions.refuse_codes(inputs, findings, supports)
    if supports.having("period"):
        unwound = finding_supports.unwound(given, supports, findings.axes)
        data, wild, findings = surveyed(inputs._replace(data=unwound), fill)
    return data, wild, findings, supports


def with_supports(fitted: Fitted, supports: Supports, data: Observations) -> Fitted:
    """Return a fit to the `data` whose answers and self-check keep the `supports`."""
    supports, check = _calibrated(supports, fitted, data), fitted.validation
    if check is not None:
        inside = supports.at(check.indices, 0).inside
        check = replace(check, values=inside(check.values), predicted=inside(check.predicted))
    return replace(fitted, readout=replace(fitted.readout, supports=supports), validation=check)


def _calibrated(supports: Supports, fitted: Fitted, data: Observations) -> Supports:
    """Each support with a spike is `calibrated` on a sample of its gaps."""
    if not supports.having("side") or fitted.is_listed:
        return supports
    gaps = np.argwhere(np.isnan(data.on_grid()))
    if not len(gaps := gaps[:: len(gaps) // _SAMPLED_GAPS + 1]):
        return supports
    (mean, spread), each = fitted.predictive(gaps).moments(), list(supports.each)
    owners = np.broadcast_to(supports.at(gaps, 0).owners, len(gaps))
    for j, known in enumerate(variables(data, supports.mode)):
        if each[j].side and (at := owners == j).any():
            each[j] = each[j].calibrated(mean[at], spread[at], known)
    return replace(supports, each=tuple(each))


def surveyed(inputs: Inputs, fill: float) -> tuple[Observations, np.ndarray, Findings]:
    """Return the data without their wild values, those values' flat positions, and the findings.

    `fill` is the share of the cells that are listed.
    """
    options, noise, data, labels, features = inputs

    def findings_in(data: Observations) -> Findings:
        is_array = limits.suits_an_array(data.shape, fill, options)
        return find(data, labels, features, options, isinstance(noise, RealNoise), is_array)

    is_plain = not (data.is_remote or data.zero_weight or data.extras)
    if labels.kinds and labels.has_classes and is_plain:
        wild = outliers.wild_places(data, labels.kinds.mode)
        owners = labels.kinds.of_cells(data.indices_of(wild), data.shape)
        rest = data.without(wild := wild[labels.kinds.are("real")[owners]])
        return rest, wild, findings_in(rest)
    if not (isinstance(noise, Gaussian) and options.scale == AUTO and is_plain):
        return data, np.zeros(0, int), findings_in(data)
    wild = outliers.wild_places(data, None)
    rest = data.without(wild) if len(wild) else data
    findings = findings_in(rest)
    if (k := findings.units.variables) is not None:
        within = outliers.wild_places(data, k)
        if not np.array_equal(np.sort(within), wild):
            wild, rest = within, data.without(within)
            findings = findings_in(rest)
    return rest, wild, findings
