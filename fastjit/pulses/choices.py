"""What the user chose, beyond the channels, subbands and groups that the plan holds."""

from dataclasses import dataclass

from fastjit.profiles.portrait import Portrait
from fastjit.profiles.template import Template


@dataclass(frozen=True)
class Choices:
    template: Template | None = None  # None makes one from the data
    portrait: Portrait | None = None  # if the template's file has several channels
    exclude_rfi: bool = False
    arrival_bins: float | None = None  # the width of the groups by arrival time
