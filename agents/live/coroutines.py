"""Runs a user's coroutines from any thread, also while the caller's own event loop is running."""

import asyncio
import functools
import os
import threading
from collections.abc import Awaitable
from concurrent.futures import Future
from typing import Any

_LOCK = threading.Lock()


class Coroutines:
    """Those of one study."""

    def __init__(self) -> None:
        self._running: set[Future[Any]] = set()

    def result(self, awaitable: Awaitable[Any]) -> Any:
        with _LOCK:
            future = asyncio.run_coroutine_threadsafe(_awaited(awaitable), _loop_of(os.getpid()))
            self._running.add(future)
        future.add_done_callback(self._running.discard)
        return future.result()

    def cancel(self) -> None:
        for future in self._running.copy():
            future.cancel()


@functools.cache
def _loop_of(process: int) -> asyncio.AbstractEventLoop:
    """One for all studies, since a semaphore or a client stays bound to its first loop."""
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, daemon=True).start()
    return loop


async def _awaited(awaitable: Awaitable[Any]) -> Any:
    return await awaitable
