"""What a file format declares, so that `fastjit.open` can find and read it. recognising.py lists the formats."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fastjit.formats.core.observation import Observation
from fastjit.formats.search.series import Series
from fastjit.naming import Axis

#: What a reader gives: folded profiles, or a time series that is still to be folded.
Opened = Observation | Series


@dataclass(frozen=True)
class Hints:
    """What the user said of the data, which some readers need before they can tell the rows. None is unsaid."""

    period: float | None = None  # s
    dm: float | None = None  # pc cm⁻³
    bins: int | None = None
    axes: tuple[Axis, ...] | None = None  # of an array or a text matrix
    polarisation: str | None = None  # INTEN, IQUV, AABB or AABBCRCI
    #: If a template is wanted, the bins of the data that it will time. A model is drawn with these.
    template_bins: int | None = None
    template_gate: float = 1.0  # the turns that those bins span
    storage_options: dict[str, Any] = field(default_factory=dict)  # for fsspec

    def stated(self, guess: str, remedy: str) -> str:
        """A remark on a guess, with the option that overrules it. The options do not apply to templates."""
        return f"{guess}." if self.template_bins else f"{guess}; {remedy}."


@dataclass(frozen=True)
class Format:
    name: str  # as messages call it
    #: Whether a file is of this format, given its path and its first bytes.
    recognises: Callable[[Path, bytes], bool]
    #: Opens files of this format as one input, given the name by which messages call them all.
    open: Callable[[list[Path], str, Hints], Opened]
    joins: bool = False  # whether `open` takes more than one file
    in_folders: bool = False  # whether a folder of such files is one input
    takes_axes: bool = False  # whether the order of its axes is the writer's choice, which `Hints.axes` can give
    #: The files that are read with one of this format, whether they are named or not.
    companions: Callable[[Path], list[Path]] = lambda _: []
    #: Of a folder's files of this format, those that make one input; none if they are unrelated.
    members: Callable[[list[Path]], list[Path]] = list
