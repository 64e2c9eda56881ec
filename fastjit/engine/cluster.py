"""Starting or joining a dask.distributed cluster, and saying when it cannot work."""

import contextlib
import logging
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import CancelledError
from typing import Any

from fastjit.errors import InputError

logger = logging.getLogger(__name__)

_LOOPBACK = "127.0.0.1"
_POLL_SECONDS = 10.0  # longer than Dask takes to restart a worker
_POLLS_TO_A_REMINDER = 30


@contextlib.contextmanager
def cluster_client(workers: int | None, scheduler: str | None) -> Iterator[None]:
    """Make a new local cluster, or the one at an address, the current one. With neither, do nothing."""
    if workers is None and scheduler is None:
        yield
        return
    import dask
    import distributed

    with contextlib.ExitStack() as stack:
        if scheduler is None:
            # Compiling holds the GIL, which Dask would report as a stall.
            stack.enter_context(
                dask.config.set({"distributed.worker.profile.enabled": False, "logging.distributed": "error"})
            )
            with _interrupts_held():
                cluster = stack.enter_context(_local_cluster(workers))
        try:
            client = stack.enter_context(distributed.Client(scheduler or cluster, timeout=10))
        except (OSError, ValueError) as error:
            raise InputError(f"{scheduler}: no Dask scheduler answers there ({error}); check the address.") from None
        if not client.nthreads():
            logger.info("Waiting for the cluster's first worker.")
        try:
            yield
        except distributed.KilledWorker:
            raise ConnectionError("several workers died on one task, perhaps for want of memory") from None
        except (CancelledError, distributed.client.ClosedClientError, distributed.comm.CommClosedError):
            raise ConnectionError("the Dask scheduler has gone, or has cancelled the work") from None


@contextlib.contextmanager
def watching_workers(client: Any) -> Iterator[None]:
    """Warn while a cluster has no workers. Dask waits for more in silence, though none may ever come."""
    finished = threading.Event()

    def watch() -> None:
        idle_polls = 0
        while not finished.wait(_POLL_SECONDS):
            try:
                idle_polls = 0 if client.nthreads() else idle_polls + 1
            except Exception:  # the scheduler has gone, which the tasks will report
                return
            if idle_polls % _POLLS_TO_A_REMINDER == 1:
                logger.warning(
                    "The cluster has no workers, so the work waits. Start one, or stop with Ctrl-C; "
                    "the same command then resumes from its output folder."
                )

    threading.Thread(target=watch, name="fastjit-watch", daemon=True).start()
    try:
        yield
    finally:
        finished.set()


def _local_cluster(workers: int | None) -> Any:
    import distributed

    # Without addresses of their own, the HTTP servers would listen on every interface.
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host=_LOOPBACK,
        dashboard_address=None,
        worker_dashboard_address=f"{_LOOPBACK}:0",
        scheduler_kwargs={"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"},
        silence_logs=logging.CRITICAL,
    )


@contextlib.contextmanager
def _interrupts_held() -> Iterator[None]:
    """Put off Ctrl-C until the end of this block. Processes that start in it never get it, so they stop in order."""
    if not hasattr(signal, "pthread_sigmask") or threading.current_thread() is not threading.main_thread():
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # starting it later would lift the mask
    held = []
    handler = signal.signal(signal.SIGINT, lambda number, _: held.append(number))
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        signal.signal(signal.SIGINT, handler)
    if held:
        signal.raise_signal(signal.SIGINT)
