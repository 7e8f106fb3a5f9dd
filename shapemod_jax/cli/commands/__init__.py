"""Each module here is a command: a docstring (its help), `define(flags)` and `run(flags)`.

A command must not import JAX before `run`, so that help comes at once. A trailing underscore in a
module's name is not part of the command's.
"""
