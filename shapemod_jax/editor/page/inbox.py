"""One tab's events, handled one at a time and in order, on a thread of its own.

viser would hand them to a pool of threads, where a slider's last value could be overtaken.
"""

import functools
import itertools
from collections.abc import Callable, Coroutine
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import viser
from absl import logging

from shapemod_jax.errors import InputError

Listener = Callable[[Any], Coroutine[Any, Any, None]]


class Inbox:
    """Runs actions, and `redraw` after each. An `InputError` becomes a notice in the tab."""

    def __init__(self, client: viser.ClientHandle) -> None:
        self.client = client
        self.redraw: Callable[[], None] = lambda: None
        self.closed = False
        self._thread = ThreadPoolExecutor(max_workers=1)
        self._tickets = itertools.count()
        self._posted = self._running = -1

    @property
    def interrupted(self) -> bool:
        """Whether a long action should give way."""
        return self.closed or self._posted > self._running

    def post(self, action: Callable[..., object], *arguments: Any) -> None:
        self._posted = next(self._tickets)
        try:
            self._thread.submit(self._run, self._posted, functools.partial(action, *arguments))
        except RuntimeError:
            self.closed = True  # The thread has been shut down, so nobody is listening.

    def listener(self, action: Callable[[Any], object], *, latest_only: bool = False) -> Listener:
        """A callback that posts a control's new value. `latest_only` lets a drag skip ahead."""
        newest = None

        def unless_overtaken(event: viser.GuiEvent, value: Any) -> None:
            if event is newest or not latest_only:
                action(value)

        async def callback(event: viser.GuiEvent) -> None:
            nonlocal newest
            if event.client is not None:  # Otherwise the server itself set the value.
                newest = event
                self.post(unless_overtaken, event, event.target.value)

        return callback

    def notify(self, title: str, text: str) -> None:
        self.client.add_notification(title, text, auto_close_seconds=6.0, color="orange")

    def close(self) -> None:
        self.closed = True
        self._thread.shutdown(wait=False, cancel_futures=True)

    def _run(self, ticket: int, action: Callable[[], object]) -> None:
        self._running = ticket
        self._guarded(action)
        if not self.closed:
            self._guarded(self.redraw)

    def _guarded(self, action: Callable[[], object]) -> None:
        try:
            action()
        except InputError as error:
            self.notify("That cannot be done", str(error))
        except Exception:
            logging.exception("An action in the editor failed.")
            self.notify("Something went wrong", "The terminal has the details.")
