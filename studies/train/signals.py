"""Holds back Ctrl-C and its kin until a step has ended, so that the state can be saved whole."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_ECHO_SECONDS = 1.0  # a wrapper such as `timeout` passes on a signal that we have already had


class Interrupted(KeyboardInterrupt):
    def __init__(self, signal_number: int, step: int, checkpoint: Path | None) -> None:
        saved = f"; saved {checkpoint}" if checkpoint else ""
        super().__init__(f"interrupted after step {step:,}{saved}")
        self.signal_number, self.step, self.checkpoint = signal_number, step, checkpoint


class StopRequested(Exception):
    pass


class StopFlag:
    def __init__(self) -> None:
        self.signal_number = 0
        self._since = 0.0

    def check(self) -> None:
        if self.signal_number:
            raise StopRequested

    def handle(self, number: int, _frame: object) -> None:
        """A second Ctrl-C does not wait."""
        if not self.signal_number:
            self.signal_number, self._since = number, time.monotonic()
        elif number == signal.SIGINT and time.monotonic() - self._since > _ECHO_SECONDS:
            raise KeyboardInterrupt


@contextmanager
def deferred_stop() -> Iterator[StopFlag]:
    flag, numbers = StopFlag(), [signal.SIGINT, signal.SIGTERM]
    hangup = getattr(signal, "SIGHUP", None)
    if hangup and signal.getsignal(hangup) == signal.SIG_DFL:  # nohup has it ignored
        numbers.append(hangup)
    if threading.current_thread() is not threading.main_thread():
        numbers = []
    earlier = {number: signal.signal(number, flag.handle) for number in numbers}
    try:
        yield flag
    finally:
        for number, handler in earlier.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
