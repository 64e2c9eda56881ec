"""The parser, with a subcommand for each module in `commands`."""

import argparse
import importlib
import pkgutil
from typing import NoReturn

from fastjit.cli import commands
from fastjit.cli.terminal import printable
from fastjit.version import __version__


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {printable(message)}; see `{self.prog} --help`.\n")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="fastjit",
        description="Measure pulsar jitter in single pulses.",
        epilog="Start with `fastjit demo`.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"fastjit {__version__}")
    subcommands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for entry in pkgutil.iter_modules(commands.__path__):
        module = importlib.import_module(f"{commands.__name__}.{entry.name}")
        purpose = (module.__doc__ or "").partition("\n")[0]
        command = subcommands.add_parser(entry.name, help=purpose, description=module.__doc__, allow_abbrev=False)
        module.add_options(command)
        command.set_defaults(run=module.run)
    return parser
