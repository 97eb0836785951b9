"""Threads that, unlike those of `ThreadPoolExecutor`, do not hold the process if one hangs."""

import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future

Work = tuple[Future[None], Callable[[], None]]


class Workers:
    def __init__(self, most: int) -> None:
        self._most, self._started = most, 0
        self._to_do: queue.SimpleQueue[Work | None] = queue.SimpleQueue()

    def start(self, future: Future[None], work: Callable[[], None]) -> None:
        """The caller makes the future, so that it holds it even if Ctrl-C lands in here."""
        if self._started < self._most:
            self._started += 1
            threading.Thread(target=self._serve, daemon=True).start()
        self._to_do.put((future, work))

    def close(self) -> None:
        for _ in range(self._started):
            self._to_do.put(None)

    def _serve(self) -> None:
        while (item := self._to_do.get()) is not None:
            future, work = item
            if future.set_running_or_notify_cancel():
                try:
                    work()
                except BaseException as error:
                    future.set_exception(error)
                else:
                    future.set_result(None)
