"""Ctrl-C while code is compiled."""

import _thread
import signal
import threading
import traceback
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from ..util import collector


@contextmanager
def compiling() -> Iterator[None]:
    """Ctrl-C ends it between two calls of LLVM, or after a run of its optimiser.

    Elsewhere in llvmlite an exception is lost in a callback, or has a module freed twice.
    """
    usual: Any = signal.getsignal(signal.SIGINT)
    later: list[threading.Timer] = []

    def handler(number: int, frame: Any) -> None:
        stack = [f for f, _ in traceback.walk_stack(frame)]
        inside = [f for f in stack if f.f_globals.get("__package__") == "llvmlite.binding"]
        if inside and inside[-1].f_code.co_name != "run":
            later.append(threading.Timer(0.01, _thread.interrupt_main))
            later[-1].start()
        else:
            later.clear()
            usual(number, frame)

    with collector.paused(), ExitStack() as afterwards:
        if callable(usual) and threading.current_thread() is threading.main_thread():
            afterwards.callback(signal.signal, signal.SIGINT, usual)
            signal.signal(signal.SIGINT, handler)
        yield
        if later:  # now, since a callback of the collector would swallow it
            later[-1].cancel()
            usual(signal.SIGINT, None)
