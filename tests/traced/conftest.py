import pytest


@pytest.fixture(autouse=True)
def float64():
    with pytest.importorskip("jax").enable_x64(True):
        yield
