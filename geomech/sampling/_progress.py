"""The progress bar, which never stops a run."""

import sys
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from tqdm.std import tqdm

# What a stream raises that is closed, broken or only half a file.
_UNUSABLE = (OSError, ValueError, AttributeError)


class ProgressBar:
    """Shown on request, or by default in a terminal or a notebook."""

    def __init__(
        self, wanted: bool | None, done: int, total: int, notes: Iterable[str]
    ) -> None:
        self._bar: Any = None
        if sys.stderr is None:
            return
        with suppress(*_UNUSABLE):
            if (_in_notebook() or sys.stderr.isatty()) if wanted is None else wanted:
                for note in notes:
                    print(note, file=sys.stderr)
                self._bar = _kind()(total=total, initial=done, file=sys.stderr)

    def show(self, stage: str, done: int) -> None:
        if self._bar is not None:
            with suppress(*_UNUSABLE):
                self._bar.set_description(stage, False)
                self._bar.update(done - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            with suppress(*_UNUSABLE):
                self._bar.close()


def _in_notebook() -> bool:
    get_shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)
    return "IPKernelApp" in getattr(get_shell(), "config", ())


def _kind() -> Any:
    """A widget where a notebook can show one, and otherwise text."""
    if _in_notebook():
        from tqdm import notebook

        if getattr(notebook, "IProgress", None) is not None:
            return notebook.tqdm
    return tqdm
