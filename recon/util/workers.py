"""Worker processes that last for one batch of tasks, and never outlive their parent."""

import ctypes
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Callable, Generator, Iterable
from contextlib import ExitStack, suppress
from multiprocessing.connection import wait
from typing import Any

import cloudpickle
import psutil
from joblib.externals.loky.backend import get_context
from threadpoolctl import threadpool_info
from tqdm import TMonitor

NAME = "recon-worker"
DIED = object()  # the outcome of a task that killed its process
_TO_LEAVE = 5  # seconds for workers to tidy up after the last task
_LINUX = sys.platform == "linux"
_PR_SET_PDEATHSIG = 1
_MOST_ON_WINDOWS = 61  # pipes that can be waited for at once
_WITH_THREADS = "jax", "polars", "tensorflow"  # of their own, which Python does not see


class NotSent(pickle.PicklingError):
    """Something could not be carried between the processes."""


def can_fork() -> bool:
    """A fork copies only the calling thread, and would wait for any other for ever."""
    threads = [thread for thread in threading.enumerate() if not isinstance(thread, TMonitor)]
    if not _LINUX or len(threads) > 1 or any(name in sys.modules for name in _WITH_THREADS):
        return False
    return all(pool["user_api"] == "blas" or pool["num_threads"] == 1 for pool in threadpool_info())


def pickled(value: Any) -> bytes:
    try:
        return cloudpickle.dumps(value)
    except Exception as error:
        raise NotSent(f"This cannot be sent to another process: {error}.") from error


def unpickled(raw: bytes) -> Any:
    try:
        return pickle.loads(raw)
    except Exception as error:
        raise NotSent(f"Another process cannot rebuild this: {error}.") from error


def outcomes(
    work: Callable[..., Any],
    tasks: Iterable[tuple[str, Any]],
    jobs: int,
    environment: dict[str, str] | None,
) -> Generator[tuple[str, Any], None, None]:
    """Each task's key with `work(task)` or DIED, as they finish. What `work` raises is raised here.

    The workers are new Pythons, with the `environment` added to ours; for None, forks of this one.
    """
    sent = None if environment is None else pickled(work)
    jobs = min(jobs, _MOST_ON_WINDOWS) if sys.platform == "win32" else jobs
    tasks, pool, busy = iter(tasks), list[_Worker](), dict[_Worker, str]()

    def started() -> _Worker:
        pool.append(worker := _Worker(work, sent, environment))  # first, in case of Ctrl-C
        worker.start()
        return worker

    try:
        idle = [started() for _ in range(jobs)]
        while True:
            while len(busy) < jobs and (entry := next(tasks, None)):
                worker = idle.pop() if idle else started()
                worker.give(pickled(entry[1]))
                busy[worker] = entry[0]
            if not busy:
                break
            # A dead worker's pipe may be held open by a child of its own.
            ready = wait([worker.pipe for worker in busy], timeout=1)
            for worker in [w for w in busy if w.pipe in ready or not w.process.is_alive()]:
                if (outcome := worker.outcome()) is DIED:
                    worker.kill()
                    pool.remove(worker)
                else:
                    idle.append(worker)
                yield busy.pop(worker), outcome
        for worker in pool:
            worker.pipe.close()  # at which it leaves
        deadline = time.monotonic() + _TO_LEAVE
        for worker in pool:
            worker.process.join(max(0, deadline - time.monotonic()))
    finally:
        with ExitStack() as ending:  # all of them, even through a second Ctrl-C
            for worker in pool:
                ending.callback(worker.kill)


class _Worker:
    def __init__(self, work: Any, sent: bytes | None, environment: dict[str, str] | None) -> None:
        self.pipe, self.theirs = multiprocessing.Pipe()
        self.watched, self.lifeline = multiprocessing.Pipe(duplex=False)
        self.unsent = [sent] if sent else []  # it goes by the pipe, so that all start at once
        arguments = self.theirs, os.getpid(), None if _LINUX else self.watched
        if environment is None:
            kind: Any = multiprocessing.get_context("fork").Process
            self.process = kind(None, _serve, NAME, (*arguments, work, self.pipe))
        else:  # unlike multiprocessing's, loky's does not run the user's script again
            kind = get_context("loky").Process
            self.process = kind(None, _serve, NAME, arguments, env=environment)

    def start(self) -> None:
        with self.theirs, self.watched:
            self.process.start()

    def give(self, task: bytes) -> None:
        with suppress(OSError):  # it has died, as `outcome` will say
            for message in (*self.unsent, task):
                self.pipe.send_bytes(message)
        self.unsent = []

    def outcome(self) -> Any:
        try:
            if not self.pipe.poll():
                return DIED
            raw = self.pipe.recv_bytes()
        except (EOFError, OSError):
            return DIED
        result, error = unpickled(raw)
        if error is not None:
            raise error
        return result

    def kill(self) -> None:
        """With whatever it has started."""
        with self.pipe, self.lifeline, suppress(psutil.NoSuchProcess):
            if self.process.is_alive():
                worker = psutil.Process(self.process.pid)
                for process in (worker, *worker.children(recursive=True)):
                    with suppress(psutil.Error):
                        process.kill()
                self.process.join()


def _serve(pipe: Any, parent: int, lifeline: Any, work: Any = None, other_end: Any = None) -> None:
    """A fork comes with its `work`, and with the parent's end of the pipe."""
    with suppress(KeyboardInterrupt, EOFError, OSError):  # the parent knows, or has done
        _end_with(parent, lifeline)
        if other_end:
            other_end.close()
        sent = b"" if work else pipe.recv_bytes()
        while True:
            task = pipe.recv_bytes()
            try:
                work, sent = work or unpickled(sent), b""
                reply = pickled((work(unpickled(task)), None))
            except BaseException as error:
                reply = pickled((None, error))
            for stream in (sys.stdout, sys.stderr):  # the next task may kill it
                with suppress(AttributeError, OSError, ValueError):
                    stream.flush()
            pipe.send_bytes(reply)


def _end_with(parent: int, lifeline: Any) -> None:
    """Linux kills a worker whatever it is doing. Elsewhere a thread waits for a pipe to close."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(1)

    if lifeline is not None:
        threading.Thread(target=watch, daemon=True).start()
        return
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
    if os.getppid() != parent:  # it went before that was asked
        os._exit(1)
