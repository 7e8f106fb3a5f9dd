"""The default method: improve macros slot by slot against slack, then pick among them."""
