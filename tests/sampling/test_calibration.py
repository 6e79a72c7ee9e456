"""Simulation-based calibration over a group, a Stiefel manifold and a scale.

Parameters are drawn from the prior and data from the model. If the sampler is right,
the rank of each true value among posterior draws is uniform. The data sets are
independent, so their posteriors are sampled together as one power.
"""

import numpy as np
import pytest
import scipy.stats
from support import both_kernels, short_runs, transpose

import geomech as gm

SETS, SHAPE, RATE = 400, 3.0, 1.0
SPACE = gm.Power(
    gm.Product(turn=gm.SO(3), frame=gm.Stiefel(3, 2), scale=gm.Positive(1)), SETS
)


def smallest_p_value(kernel, reference):
    rng = np.random.default_rng(0)
    truth = {
        "turn": scipy.stats.special_ortho_group.rvs(3, SETS, random_state=rng),
        "frame": scipy.stats.ortho_group.rvs(3, SETS, random_state=rng)[..., :2],
        "scale": rng.gamma(SHAPE, 1 / RATE, (SETS, 1)),
    }
    noise = 2.0

    def signals(q):
        return q["scale"][..., None] * (q["turn"] @ q["frame"]), q["turn"]

    seen = [mean + noise * rng.standard_normal(mean.shape) for mean in signals(truth)]

    def likelihood(q):
        residuals = (y - mean for y, mean in zip(seen, signals(q), strict=True))
        return -sum((r**2).sum(axis=(-2, -1)) for r in residuals) / (2 * noise**2)

    def target(q):
        scale, turned = q["scale"], q["turn"] @ q["frame"]
        first = (seen[0] - scale[..., None] * turned) / noise**2
        gradient = {
            "turn": scale[..., None] * first @ transpose(q["frame"])
            + (seen[1] - q["turn"]) / noise**2,
            "frame": scale[..., None] * transpose(q["turn"]) @ first,
            "scale": (first * turned).sum(axis=(-2, -1))[..., None]
            + (SHAPE - 1) / scale
            - RATE,
        }
        prior = ((SHAPE - 1) * np.log(scale) - RATE * scale)[..., 0]
        return (likelihood(q) + prior).sum(axis=-1), gradient

    def quantities(q):
        entries = q["turn"][..., 0, 1], q["frame"][..., 2, 0], q["scale"][..., 0]
        return np.stack([*entries, likelihood(q)])

    options = {"chains": 1, "warmup": 100, "draws": 19, "thin": 5, "rng": 1}
    result = gm.sample(
        SPACE,
        target,
        gradient=True,
        vectorized=True,
        reference=reference,
        kernel=kernel,
        **options,
    )
    ranks = (quantities(result.draws)[:, 0] < quantities(truth)[:, None]).sum(axis=1)
    counts = [np.bincount(each // 4, minlength=5) for each in ranks]
    return scipy.stats.chisquare(counts, axis=1).pvalue.min()


@pytest.mark.slow
@short_runs
@both_kernels
def test_ranks_are_uniform(kernel):
    assert smallest_p_value(kernel, "lebesgue") > 1e-3


@short_runs
@both_kernels
@pytest.mark.slow
def test_ranks_are_not_uniform_without_the_measure_correction(kernel):
    assert smallest_p_value(kernel, "invariant") < 1e-6
