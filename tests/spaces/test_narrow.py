"""The tiled products, whose edges overlap, at every size that picks another tile."""

import numpy as np
import pytest
import scipy.linalg
from spaces.specimens import close

from geomech._kernels import narrow


@pytest.mark.parametrize("width", [*range(2, 19), 25])
def test_products_match_numpy_and_stay_inside_their_result(width):
    rng = np.random.default_rng(width)
    for rows, depth in [(1, 1), (4, 7), (5, 2), (11, 3)]:
        a, b = rng.standard_normal((rows, depth)), rng.standard_normal((depth, width))
        base, padded = rng.standard_normal((rows, width)), np.zeros((3, rows, width))
        narrow.multiply(a, b, padded[1])
        close(padded[1], a @ b, 1e-14)
        narrow.multiply_add(a, b, base, padded[1])
        close(padded[1], a @ b + base, 1e-14)
        narrow.overlap(a.T.copy(), b, padded[1])
        close(padded[1], a @ b, 1e-14)
        assert not padded[::2].any()


@pytest.mark.parametrize("norm", [0, 1e-9, 0.79, 0.81, 2, 5, 40])
@pytest.mark.parametrize("n", [2, 5, 10])
def test_exponential_matches_scipy(n, norm):
    x = np.random.default_rng(n).standard_normal((n, n))
    x *= norm / np.linalg.norm(np.linalg.matrix_power(x, 4)) ** 0.25
    out, exact = np.empty((n, n)), scipy.linalg.expm(x)
    narrow.exponentiate(x, out, np.empty((5, n, n)))
    close(out, exact, 1e-14 * (1 + norm) ** 2 * np.abs(exact).max())
