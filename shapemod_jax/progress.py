"""How long work tells its caller where it is."""

from collections.abc import Callable

Progress = Callable[[str, float], None]  # Takes a line of text and the share that is done.


def silent(text: str, done: float) -> None:
    """The default, as the library prints nothing."""
