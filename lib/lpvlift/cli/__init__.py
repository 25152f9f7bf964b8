"""The command ``lpvlift``: runs a subcommand, and turns its errors into one line and an exit code."""

from __future__ import annotations

import io
import json
import os
import sys
import warnings
from collections.abc import Sequence

from lpvlift import errors
from lpvlift.cli import commands
from lpvlift.cli.arguments import parser
from lpvlift.model.tables import printable

__all__ = ["main"]

# The exit code, and the status that --json prints.
_EXITS: dict[type[errors.LpvliftError], tuple[int, str]] = {
    errors.InputError: (2, "invalid"),
    errors.InfeasibleError: (3, "infeasible"),
    errors.SolverError: (4, "solver_failed"),
    errors.CertificateError: (5, "not_certified"),
    errors.TooLargeError: (6, "too_large"),
    errors.TimeLimitError: (7, "timeout"),
    errors.LpvliftError: (1, "failed"),
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit code."""
    words = sys.argv[1:] if argv is None else list(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(
            errors="backslashreplace"
        )  # a plant's name may not fit the terminal's encoding
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
            arguments = parser().parse_args(words)
            code = getattr(commands, arguments.command)(arguments)
            sys.stdout.flush()
            return code
    except errors.LpvliftError as error:
        code, status = next(value for kind, value in _EXITS.items() if isinstance(error, kind))
        _say(f"error: {error}")
        if "--json" in words:
            print(json.dumps({"status": status, "message": str(error)}))
        return code
    except KeyboardInterrupt:
        _say("interrupted")
        return 130
    except BrokenPipeError:  # as with `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141


def _say(message: str) -> None:
    print(f"lpvlift: {printable(message)}", file=sys.stderr)
