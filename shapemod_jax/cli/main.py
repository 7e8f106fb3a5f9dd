"""Picks a command, parses its flags, and turns errors into messages."""

import atexit
import difflib
import gc
import importlib
import os
import pkgutil
import re
import sys
import textwrap
from collections.abc import Callable, Sequence
from functools import partial
from typing import cast

from absl import app
from absl import flags as absl_flags

import shapemod_jax
from shapemod_jax.cli import commands, console, flagfiles, runtime
from shapemod_jax.cli.commands import Command, Outcome
from shapemod_jax.errors import InputError, printable, quoted
from shapemod_jax.files import outputs
from shapemod_jax.hosts.termination import Terminated

COMMANDS = {m.name.rstrip("_"): m.name for m in pkgutil.iter_modules(commands.__path__)}


def run(*command: str) -> None:
    """The entry point of `shapemod` and of `launch.py`. `command` goes before the user's words."""

    def leave_flags_to_the_command(argv: list[str]) -> list[str]:
        absl_flags.FLAGS([argv[0], "--verbosity=-1"])  # Warnings only, from Orbax too.
        return [*command, *argv[1:]]

    atexit.register(gc.freeze)  # Python's last collections would walk all that JAX has traced.
    app.run(partial(main, owns_process=True), flags_parser=leave_flags_to_the_command)


def main(arguments: Sequence[str], *, owns_process: bool = False) -> int:
    """Runs one command line, and returns its exit status."""
    name, *rest = arguments or ["--help"]
    if name in ("help", "--help", "-h"):
        if rest and rest[0] in COMMANDS:
            return main([*rest, "--help"])
        return _show(_overview())
    if name in ("version", "--version"):
        print(f"shapemod-jax {shapemod_jax.__version__}")
        return 0
    if name not in COMMANDS:
        close = difflib.get_close_matches(name, COMMANDS, n=1)
        hint = f"did you mean '{close[0]}'?" if close else "see 'shapemod --help'"
        return _fail(f"shapemod: unknown command {quoted(name)}; {hint}", 2)

    command = _load(name)
    if hasattr(command, "subcommand") and rest and not rest[0].startswith("-"):
        try:
            name, command = f"{name} {rest[0]}", command.subcommand(rest.pop(0))
        except InputError as error:
            return _fail(f"shapemod: {error}", 2)
    flags = absl_flags.FlagValues()
    command.define(flags)
    if {"--help", "-h"} & set(rest):
        return _show(_help(name, command, flags))
    try:
        if extra := flags([name, *flagfiles.expand(rest, flags)])[1:]:
            raise absl_flags.Error(f"unexpected argument {quoted(extra[0])}")
    except InputError as error:
        return _fail(str(error), 2)
    except (absl_flags.Error, UnicodeError) as error:
        cause = re.sub(r"flag (--\w+)=None: ", r"\1 ", "; ".join(str(error).splitlines()))
        cause = printable(cause).rstrip(".")
        return _fail(f"shapemod {name}: {cause}; see 'shapemod {name} --help'", 2)

    def work() -> None:
        with outputs.claim(_output(flags)), console.warnings_as_notes():
            command.run(flags)
        sys.stdout.flush()

    outcome = _attempt(name, partial(runtime.start, flags, owns_process=owns_process))
    if not outcome.status:
        attempt = partial(_attempt, name, work)
        outcome = runtime.together(attempt) if owns_process else attempt()
    return _fail(outcome.message, outcome.status) if outcome.message else outcome.status


def _attempt(name: str, work: Callable[[], None]) -> Outcome:
    try:
        work()
    except InputError as error:
        return Outcome(1, str(error))
    except Terminated as stop:
        return Outcome(143, f"Terminated. {stop}".strip())
    except KeyboardInterrupt:
        return Outcome(130, "Interrupted.")
    except BrokenPipeError:
        _drop_unwritable_stdout()
        return Outcome(141)
    except OSError as error:  # A full disk, say, where no writer of ours could name the file.
        _drop_unwritable_stdout()
        return Outcome(1, f"shapemod {name}: {printable(error)}")
    return Outcome(0)


def _show(text: str) -> int:
    """Prints help, perhaps to a reader that has left already."""
    return _attempt("help", partial(print, text, flush=True)).status


def _output(flags: absl_flags.FlagValues) -> str | None:
    """What this run alone may write. An `--out` with a default, an experiment's, is for sharing."""
    if "out" not in flags or not flags.out:
        return None
    outputs.check_local(flags.out)
    return None if flags["out"].default else flags.out


def _drop_unwritable_stdout() -> None:
    """Python would flush it again as it exits, and complain."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _load(name: str) -> Command:
    return cast(Command, importlib.import_module(f"{commands.__name__}.{COMMANDS[name]}"))


def _fail(message: str, status: int) -> int:
    print(message, file=sys.stderr)
    return status


def _overview() -> str:
    rows = [f"  {name:<12}{str(_load(name).__doc__).splitlines()[0]}" for name in COMMANDS]
    usage = "Usage: shapemod COMMAND [FLAGS]\n\nDiscovers macros in shape programs.\n"
    more = "'shapemod COMMAND --help' lists a command's flags. '--version' prints the version."
    return "\n".join([usage, *rows, "", more])


def _help(name: str, command: Command, flags: absl_flags.FlagValues) -> str:
    rows = [f"Usage: shapemod {name} [FLAGS]", "", str(command.__doc__).strip(), ""]
    if hasattr(command, "subcommands"):
        return "\n".join([*rows, command.subcommands()])
    rows.append("Flags:")
    for flag in (flags[key] for key in flags):
        text = flag.help.split(";\n")[0]  # absl appends a note to flags that can be repeated.
        if flag.default not in (None, [], "") and flag.default is not False:
            default = ",".join(flag.default) if isinstance(flag.default, list) else flag.default
            text += f" Default: {default}."
        lead = f"  --{flag.name} ".ljust(22)
        rows.append(textwrap.fill(text, 100, initial_indent=lead, subsequent_indent=" " * 22))
    return "\n".join([*rows, "  --flagfile".ljust(22) + "A file of flags, one on each line."])
