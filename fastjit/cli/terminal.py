"""Text that any terminal can show safely."""

import io
import sys


def printable(text: object) -> str:
    """Text from a file's name or header, with no control character that a terminal would obey."""
    return "".join(character if character.isprintable() else " " for character in str(text))


def say(line: str) -> None:
    print(printable(line))


def replace_unknown_characters() -> None:
    """A terminal that cannot show σ or µ gets a question mark, not a crash."""
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors in ("strict", "surrogateescape"):
        sys.stdout.reconfigure(errors="replace")
