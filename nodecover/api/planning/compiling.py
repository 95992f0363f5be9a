"""The first plan on a machine compiles the kernels. It says so, and shares the work with a process.

Numba compiles one function at a time, so only another process can do the local search meanwhile.
That one runs this module, and leaves its work in Numba's cache.
"""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np
from numba.core import event

from nodecover.objectives import DEFAULT
from nodecover.progress import log
from nodecover.session.capacity import cores_here
from nodecover.solver.blocks import Blocks
from nodecover.solver.refinement import refine
from nodecover.solver.rulebook import Rulebook


class _Watch(event.Listener):
    def __init__(self, will_refine: bool, stack: ExitStack) -> None:
        self._will_refine, self._stack, self._has_spoken = will_refine, stack, False
        self._helper: subprocess.Popen[bytes] | None = None

    def on_start(self, started: event.Event) -> None:
        if self._has_spoken or not started.data["dispatcher"].__module__.startswith("nodecover"):
            return
        self._has_spoken = True
        log.info("Compiling the solver. That takes some seconds, once on each machine.")
        if self._will_refine and cores_here() > 1:
            paths = [str(Path(__file__).parents[3]), *filter(None, [os.environ.get("PYTHONPATH")])]
            with suppress(OSError):  # this process then compiles it all
                self._helper = self._stack.enter_context(
                    subprocess.Popen(
                        [sys.executable, "-P", "-m", __name__],
                        env=os.environ | {"PYTHONPATH": os.pathsep.join(paths)},
                        stderr=subprocess.DEVNULL,
                    )
                )

    def on_end(self, _ended: event.Event) -> None:
        pass

    def wait(self) -> None:
        if self._helper:
            self._helper.wait()


@contextmanager
def compiling(will_refine: bool) -> Iterator[Callable[[], None]]:
    """Gives what to call before a local search."""
    with ExitStack() as stack:
        watch = _Watch(will_refine, stack)
        with event.install_listener("numba:compile", watch):
            yield watch.wait


if __name__ == "__main__":
    trifle = Blocks.of(DEFAULT, np.arange(4), np.arange(3, dtype=np.int32), None, np.ones(3))
    refine(trifle, Rulebook.of_budget(1, np.zeros(3, np.bool_)), np.arange(3) == 0, 0.01, 0)
