"""Counts and names in messages."""

import html


def counted(count: float, noun: str) -> str:
    """Such as 1 row, or 2 rows."""
    return f"{count:.0f} {noun}{'' if round(count) == 1 else 's'}"


def as_html(text: object) -> str:
    """Text that stays text, whatever a file's header put in it."""
    return html.escape("".join(letter if letter.isprintable() else " " for letter in str(text)))
