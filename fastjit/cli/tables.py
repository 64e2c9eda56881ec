"""Tables, on stdout."""

from collections.abc import Iterable
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from fastjit.cli.terminal import printable


def print_table(title: str, headings: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    console = Console(markup=False, highlight=False, emoji=False)
    table = Table(box=box.SIMPLE_HEAD, show_header=any(headings))
    for heading in headings:
        table.add_column(heading, overflow="fold")
    for row in rows:
        table.add_row(*map(printable, row))
    # A terminal that cannot show ± or µ gets a question mark, not a crash.
    with console.capture() as captured:
        console.print(printable(title), style="bold", soft_wrap=True)
        console.print(table)
    text = "\n".join(line.rstrip() for line in captured.get().splitlines())
    print(text.encode(console.encoding, "replace").decode(console.encoding))


def print_profile(profile: dict[str, Any]) -> None:
    total = profile["total_s"]
    rows = [
        (kind, f"{profile[f'{kind}_s']:.2f}", f"{profile[f'{kind}_s'] / total:.0%}")
        for kind in ("read", "kernels", "reduce", "write")
    ]
    rates = f"{profile['profiles_per_s']:,.0f} profiles per second, {profile['bytes_per_s'] / 1e6:,.0f} MB per second"
    resumed = (
        f"; {profile['blocks_resumed']} of {profile['blocks']} blocks resumed" if profile["blocks_resumed"] else ""
    )
    print_table(f"Time: {total:.2f} s, {rates}{resumed}", ["Part", "Seconds", "Share"], rows)
