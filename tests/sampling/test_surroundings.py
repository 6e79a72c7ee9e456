"""Runs with nowhere to print, and runs that could never fit."""

import io
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from support import short_runs

import geomech as gm

pytestmark = short_runs


def briefly(target=np.trace, **options):
    return gm.sample(gm.SO(3), target, **{"warmup": 0, "draws": 3, "rng": 0} | options)


class Broken(io.StringIO):
    def write(self, text):
        raise BrokenPipeError


def closed():
    (stream := io.StringIO()).close()
    return stream


@pytest.mark.parametrize("progress", [None, True])
@pytest.mark.parametrize("stream", [lambda: None, closed, Broken])
def test_no_usable_stderr(monkeypatch, stream, progress):
    monkeypatch.setattr(sys, "stderr", stream())
    assert briefly(progress=progress).draws.shape == (4, 3, 3, 3)


@pytest.mark.filterwarnings("error::tqdm.TqdmWarning")
def test_a_notebook_without_widgets_gets_a_text_bar(monkeypatch, capsys):
    from tqdm import notebook

    shell = SimpleNamespace(config={"IPKernelApp": {}})
    monkeypatch.setitem(
        sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell)
    )
    monkeypatch.setattr(notebook, "IProgress", None)
    briefly()
    assert "3/3" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"chains": 10**7, "draws": 1, "keep_draws": False}, "chains"),
        ({"chains": 10**400}, "fewer chains"),
        ({"draws": 10**400}, "fewer draws"),
        ({"warmup": 10**400}, "never end"),
        ({"thin": 10**15}, "never end"),
    ],
    ids=["chains", "more chains", "draws", "warmup", "thin"],
)
def test_absurd_runs_are_refused_before_any_work(options, message):
    with pytest.raises(gm.GeomechError, match=message):
        briefly(lambda q: pytest.fail("the target was called"), **options)
