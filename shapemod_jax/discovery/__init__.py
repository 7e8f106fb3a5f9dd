"""Exact scoring and the search for macros, in any language."""
