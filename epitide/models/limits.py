"""A time limit on a piece of work."""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextvars import ContextVar, copy_context
from dataclasses import dataclass
from typing import TypeVar

Outcome = TypeVar("Outcome")


@dataclass
class _Deadline:
    at: float


_deadlines = ContextVar[tuple[_Deadline, ...]]("deadlines", default=())


class TimeLimitError(Exception):
    """The work did not finish in time."""


class _Overdue(BaseException):
    """Unwinds late work. It is no `Exception`, which the work might catch and carry on."""


def seconds_left() -> float:
    """Until the nearest limit on the calling code; infinite without one."""
    return min((deadline.at for deadline in _deadlines.get()), default=math.inf) - time.monotonic()


def check_deadline() -> None:
    """End the calling work if it is past a limit. A long loop calls this at each step."""
    if seconds_left() <= 0:
        raise _Overdue


def within(seconds: float | None, work: Callable[[], Outcome], setting: str) -> Outcome:
    """Return what `work` returns, or raise once `seconds` have passed. `setting` names the limit in the message.

    The work runs on a thread of its own, so this raises on time whatever the work does. Late work ends at its next
    `check_deadline`. If it never checks, it is left behind, and does not keep the process from exiting.
    """
    check_deadline()
    if seconds is None:
        return work()
    outcome: Future[Outcome] = Future()
    deadline = _Deadline(time.monotonic() + seconds)

    def attempt() -> None:
        _deadlines.set((*_deadlines.get(), deadline))
        try:
            outcome.set_result(work())
        except BaseException as error:
            if seconds_left() > 0:  # Any later error is reported as the limit's.
                outcome.set_exception(error)

    thread = threading.Thread(target=copy_context().run, args=(attempt,), daemon=True)
    thread.start()
    try:
        thread.join(seconds)
    finally:
        deadline.at = -math.inf  # An interrupt ends the work too.
    if not outcome.done():
        check_deadline()  # An enclosing limit may be the one that was reached.
        raise TimeLimitError(f"stopped after {seconds:g} s, the limit set by training.{setting}")
    return outcome.result()
