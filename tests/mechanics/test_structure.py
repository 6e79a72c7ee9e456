"""The tests of structure, on splits whose nature is known."""

import numpy as np
import pytest

import geomech as gm

SO3 = gm.SO(3).basis
TORUS = np.eye(8)[[2, 7]]


def block(n, k):
    """so(k) in the last rows and columns of so(n)."""
    return np.pad(gm.SO(k).basis, ((0, 0), (n - k, 0), (n - k, 0)))


@pytest.mark.parametrize(
    ("group", "subalgebra", "gram", "expected"),
    [
        # ad-invariant, ad_k-invariant, reductive, naturally reductive, symmetric
        pytest.param(gm.SO(4), block(4, 3), None, "11111", id="sphere"),
        pytest.param(gm.SO(5), block(5, 3), None, "11110", id="Stiefel"),
        pytest.param(gm.SO(5), block(5, 3), [2] + [1] * 9, "01100", id="embedded"),
        pytest.param(gm.SU(3), SO3, None, "11111", id="SU(3)/SO(3)"),
        pytest.param(gm.SU(3), TORUS, None, "11110", id="flags"),
        pytest.param(gm.SU(3), TORUS, [1, 1, 1, 2, 2, 3, 3, 1], "01100", id="weighted"),
        pytest.param(gm.GL(3), SO3, None, "01111", id="SPD"),
        pytest.param(gm.SE(3), np.eye(6)[:3], None, "01111", id="flat space"),
        pytest.param(gm.SE(3), np.eye(6)[3:], None, "00000", id="translations"),
        pytest.param(gm.SL(2), [[[0, 1], [0, 0]]], None, "00000", id="nilpotent"),
        pytest.param(gm.SL(2), [[1, 0, 0]], None, "00100", id="de Sitter"),
        pytest.param(gm.SO(3), [[0, 0, 1]], [1, 2, 3], "00100", id="no metric"),
        pytest.param(gm.SO(3), [], [1, 2, 3], "01100", id="empty"),
        pytest.param(gm.SO(3), [], 1e-12, "11110", id="tiny"),
        pytest.param(gm.SO(3), SO3, None, "11111", id="whole"),
        pytest.param(gm.Torus(2), [[1, 1]], [1, 5], "11111", id="commutative"),
    ],
)
def test_known_splits(group, subalgebra, gram, expected):
    found = [
        gm.is_ad_invariant(group, gram),
        gm.is_ad_invariant(group, gram, subalgebra=subalgebra),
        gm.is_reductive(group, subalgebra, inner_product=gram),
        gm.is_naturally_reductive(group, subalgebra, inner_product=gram),
        gm.is_symmetric(group, subalgebra, inner_product=gram),
    ]
    assert found == [digit == "1" for digit in expected]


def test_rounding_is_not_mistaken_for_a_bracket():
    change = np.random.default_rng(0).standard_normal((3, 3))
    diagonals = np.eye(3)[:2, None] * np.eye(3)
    commuting = gm.MatrixLieGroup(change @ diagonals @ np.linalg.inv(change))
    assert gm.is_ad_invariant(commuting, [1, 7])


def test_one_wrong_entry_in_a_large_inner_product_is_noticed():
    group = gm.SO(40)
    gram = np.ones(group.dim)
    gram[100] += 1e-4
    assert not gm.is_ad_invariant(group, gram)


@pytest.mark.parametrize(
    ("subalgebra", "message"),
    [
        (SO3[:2], "not closed"),
        ([[1, 0, 0], [0, 1e-12, 0]], "not closed"),
        ([[0, 0, 1], [0, 0, 2]], "dependent"),
        ([[0, 0, 0]], "dependent"),
        ([np.eye(3)], "not in the Lie algebra"),
        ([[0, 1]], "shape"),
        ([0, 0, 1], "shape"),
        ([[0, 0, np.nan]], "NaN"),
        ("z", "numbers"),
    ],
)
def test_bad_subalgebras_are_refused(subalgebra, message):
    with pytest.raises(gm.GeomechError, match=message):
        gm.is_reductive(gm.SO(3), subalgebra)
