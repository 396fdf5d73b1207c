"""Says what is being traced or compiled, once that has taken long enough to be noticed."""

from __future__ import annotations

import gc
import logging
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

log = logging.getLogger("ssmepi.compiler")

LOOPS = "compiling loops that all models share; later runs on this machine reuse them"
EQUATIONS = "compiling this model's equations; later runs of the same model reuse them"
TRACING = "tracing this model's equations"
DERIVATIVES = "deriving this model's filter and its derivatives"
# Seconds of waiting before the first notice, and between later ones.
_FIRST_NOTICE, _LATER_NOTICES = 2.5, 10.0


class _Wait:
    """Many short compilations are one long wait to the user, so their times add up."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.tasks: list[str] = []
        self.left = _FIRST_NOTICE
        self.told = ""

    def begin(self, task: str) -> None:
        with self.lock:
            self.tasks.append(task)
            if len(self.tasks) == 1:
                # Compilers make millions of objects that stay alive, and the collector would search them over and over.
                self.collecting = gc.isenabled()
                gc.disable()
                self._set_timer()

    def end(self, task: str) -> None:
        with self.lock:
            self.tasks.remove(task)
            if not self.tasks:
                self.timer.cancel()
                self.left -= time.monotonic() - self.since
                if self.collecting:
                    gc.enable()

    def _set_timer(self) -> None:
        self.since, self.timer = time.monotonic(), threading.Timer(self.left, self._notify)
        self.timer.daemon = True
        self.timer.start()

    def _notify(self) -> None:
        with self.lock:
            if threading.current_thread() is not self.timer or not self.tasks:
                return
            task, self.left = self.tasks[-1], _LATER_NOTICES
            again, self.told = task == self.told, task
            self._set_timer()
        if not os.environ.get("SSMEPI_QUIET"):
            log.warning("ssmepi is %s.", f"still {task.partition(';')[0]}" if again else task)


_wait = _Wait()


@contextmanager
def waiting_for(task: str) -> Iterator[None]:
    _wait.begin(task)
    try:
        yield
    finally:
        _wait.end(task)
