"""A time limit on a piece of work."""

import contextvars
import ctypes
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

Outcome = TypeVar("Outcome")


class TimeLimitError(Exception):
    """The work did not finish in time."""


def within(seconds: float | None, work: Callable[[], Outcome], setting: str) -> Outcome:
    """Return what `work` returns, or raise once `seconds` have passed. `setting` names the limit in the message.

    The work runs on a thread of its own, because an alarm signal reaches only the main thread and a new process would
    import the fitting libraries again. Late work is ended at its next line of Python. If it is blocked, it is left
    behind, and does not keep the process from exiting.
    """
    if seconds is None:
        return work()
    outcome: Future[Outcome] = Future()

    def attempt() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=contextvars.copy_context().run, args=(attempt,), daemon=True)
    thread.start()
    try:
        thread.join(seconds)
    finally:
        if is_late := not outcome.done():
            ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread.ident or 0), ctypes.py_object(SystemExit))
    if is_late:
        raise TimeLimitError(f"stopped after {seconds:g} s, the limit set by training.{setting}")
    return outcome.result()
