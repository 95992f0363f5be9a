"""Speed up the first plan on a machine, which has to compile the kernels, and say why it is slow.

Numba compiles one function at a time. So a second process, which runs this module, compiles the
local search meanwhile and leaves it in Numba's cache.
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
from nodecover.session.capacity import available_cores
from nodecover.solver.blocks import Blocks
from nodecover.solver.constraints import Constraints
from nodecover.solver.refinement import refine


class _Listener(event.Listener):
    """Acts when Numba starts to compile the first of our kernels."""

    def __init__(self, will_refine: bool, stack: ExitStack) -> None:
        self._will_refine = will_refine
        self._stack = stack
        self._has_started = False
        self._process: subprocess.Popen[bytes] | None = None

    def on_start(self, started: event.Event) -> None:
        if self._has_started or not started.data["dispatcher"].__module__.startswith("nodecover"):
            return
        self._has_started = True
        log.info("Compiling the solver. That takes some seconds, once on each machine.")
        if self._will_refine and available_cores() > 1:
            paths = [str(Path(__file__).parents[3]), *filter(None, [os.environ.get("PYTHONPATH")])]
            with suppress(OSError):  # this process then compiles it all
                self._process = self._stack.enter_context(
                    subprocess.Popen(
                        [sys.executable, "-P", "-m", __name__],
                        env=os.environ | {"PYTHONPATH": os.pathsep.join(paths)},
                        stderr=subprocess.DEVNULL,
                    )
                )

    def on_end(self, _ended: event.Event) -> None:
        pass

    def wait(self) -> None:
        if self._process:
            self._process.wait()


@contextmanager
def compiling(will_refine: bool) -> Iterator[Callable[[], None]]:
    """Watch for compilation. Gives a function that waits until the local search is compiled."""
    with ExitStack() as stack:
        listener = _Listener(will_refine, stack)
        with event.install_listener("numba:compile", listener):
            yield listener.wait


if __name__ == "__main__":
    tiny = Blocks.of(DEFAULT, np.arange(4), np.arange(3, dtype=np.int32), None, np.ones(3))
    refine(tiny, Constraints.of_budget(1, np.zeros(3, np.bool_)), np.arange(3) == 0, 0.01, 0)
