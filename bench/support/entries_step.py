"""The entries engine on its own. A single step has no public name, so this reaches inside."""

from functools import partial

import numpy as np

from inftucker import Entries, InfTucker
from inftucker.candidates.process.entries.engine import EntriesEngine
from inftucker.candidates.process.entries.partition import LocalSource
from inftucker.data.observations import observe
from inftucker.likelihoods import Gaussian
from inftucker.ops import _threads
from inftucker.prior.covariance import Covariance
from inftucker.prior.modes import Mode
from inftucker.prior.parameters import CORE, Parameters
from support import harness, numpy_step
from support.harness import Row

GAMMA = 0.25
BLOCKS = (64, 256, 1024)  # of cells; NumPy gets the fastest


def engine_for(entries: Entries, seed: int = 0) -> EntriesEngine:
    """The engine of a default fit to real values. `seed` decides its batches."""
    data, noise = observe(entries), Gaussian()
    noise.calibrate(*data.weighted_values())
    covariance = Covariance("rbf", GAMMA)
    modes = [Mode(k, covariance, np.zeros((n, 0))) for k, n in enumerate(data.shape)]
    source = LocalSource(*data.listed(), data.zero_weight > 0)
    return EntriesEngine(source, data.zero_weight, noise, modes, np.random.default_rng(seed))


def against_numpy(entries: Entries, n_threads: int) -> Row:
    """Time a step of both, after checking that they agree. Both draw their batch alike."""
    engine, seeds = engine_for(entries, 0), np.random.default_rng(0)
    rng, model = np.random.default_rng(1), InfTucker()
    parameters = engine.start([model.rank] * 3, [None] * 3, rng)
    parameters = {key: x + 0.05 * rng.standard_normal(x.shape) for key, x in parameters.items()}

    def ours() -> tuple[float, Parameters]:
        with _threads.running_on(n_threads):
            return engine.evaluate(parameters)

    def plain(block: int, grouped: bool) -> tuple[float, Parameters]:
        seed = seeds.bit_generator.random_raw()
        indices, values, weights, _ = engine.source.partition.batch(engine.sampling, seed)
        y = engine.noise.encode(values)
        return numpy_step.step(parameters, indices, y, weights, GAMMA, block, grouped)

    difference = max(_difference(ours(), plain(BLOCKS[0], grouped)) for grouped in (True, False))
    if not difference < 1e-4:
        raise SystemExit(f"the engine's step and NumPy's differ by {difference:.2g}")
    forms = {f"grouped {block}": partial(plain, block, True) for block in BLOCKS}
    times = harness.race({"ours": ours, "per cell": partial(plain, BLOCKS[-1], False)} | forms)
    seconds, grouped = times["ours"], min(times[name] for name in forms)
    return {
        "batch": len(engine.source.partition.batch(engine.sampling, 0).values),
        "core": harness.shape_name(parameters[CORE].shape),
        "inftucker ms": 1e3 * seconds,
        "per-cell NumPy ms": 1e3 * times["per cell"],
        "grouped NumPy ms": 1e3 * grouped,
        "relative difference": f"{difference:.0e}",
        "over per-cell": times["per cell"] / seconds,
        "speed-up": grouped / seconds,
    }


def _difference(ours: tuple[float, Parameters], plain: tuple[float, Parameters]) -> float:
    """The largest relative difference, over the value and each parameter's gradient."""
    gaps = [
        np.abs(gradient - plain[1][key]).max() / np.abs(gradient).max()
        for key, gradient in ours[1].items()
        if gradient.size
    ]
    return float(np.max([abs(ours[0] / plain[0] - 1), *gaps]))
