"""The entry point: exit codes and the last word on errors."""

import sys
from collections.abc import Sequence

from fastjit.cli.parser import build_parser
from fastjit.cli.terminal import printable, replace_unknown_characters
from fastjit.errors import InputError


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. Returns 0 on success, 2 for bad input or usage, 130 if interrupted and 1 otherwise."""
    replace_unknown_characters()
    options = None
    try:
        options = build_parser().parse_args(arguments)
        options.run(options)
    except InputError as error:
        return _fail(2, f"error: {error}")
    except KeyboardInterrupt:
        return _fail(130, "interrupted; run the same command again to resume.")
    except BrokenPipeError:
        return 1
    except OSError as error:
        place = error.filename or getattr(options, "output", "")
        return _fail(
            1, f"error: {place}: {error.strerror or error}; mend that, then run the same command again to resume."
        )
    except MemoryError:
        return _fail(1, "error: out of memory; use fewer --threads, or fewer channels with --per-channel.")
    return 0


def _fail(code: int, message: str) -> int:
    print("fastjit: " + printable(message), file=sys.stderr)
    return code
