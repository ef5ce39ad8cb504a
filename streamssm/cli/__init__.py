"""The `streamssm` command."""

import argparse
import importlib
import os
import sys
import warnings
from collections.abc import Sequence

from .. import __version__
from ..errors import InvalidValueError, StreamSSMError
from .console import say

_COMMANDS = (
    "run",
    "forecast",
    "track",
    "fit",
    "simulate",
    "replay",
    "record",
    "plot",
    "keygen",
)  # each a module


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns 0 when done, 2 for bad usage or unreadable input, and 1 for anything else."""
    parser = argparse.ArgumentParser(prog="streamssm", description="Streaming state-space inference.")
    parser.add_argument("--version", action="version", version=f"streamssm {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    arguments = sys.argv[1:] if arguments is None else arguments
    # Loading the other commands would add a tenth to the start-up time.
    wanted = [name for name in _COMMANDS if name in arguments[:1]] or _COMMANDS
    modules = {name: importlib.import_module(f".{name}", __package__) for name in wanted}
    for name, module in modules.items():
        # An abbreviation would stop working when an option with the same beginning is added.
        module.configure(
            commands.add_parser(name, help=module.__doc__, description=module.__doc__, allow_abbrev=False)
        )
    options = parser.parse_args(arguments)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *details, **more: say(f"warning: {message}")
            status: int = modules[options.command].execute(options)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except KeyboardInterrupt:
        say("interrupted")
        return 1
    except MemoryError:
        say("error: out of memory")
        return 1
    except StreamSSMError as error:
        say(f"error: {error}")
        return 2 if isinstance(error, InvalidValueError) or getattr(error, "_reading", False) else 1
    return status
