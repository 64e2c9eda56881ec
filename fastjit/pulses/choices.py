"""What the user chose, beyond the channels, subbands and groups that the plan holds."""

from dataclasses import dataclass

from fastjit.profiles.offpulse import OffPulse
from fastjit.profiles.on_pulse import OnPulse
from fastjit.profiles.portrait import Portrait
from fastjit.profiles.template import Template


@dataclass(frozen=True)
class Choices:
    template: Template | None = None  # None makes one from the data
    portrait: Portrait | None = None  # if the template's file has several channels
    exclude_rfi: bool = False
    arrival_bins: float | None = None  # the width of the groups by arrival time
    on_pulse: OnPulse | None = None  # None finds the pulse's window from the data

    @property
    def window(self) -> OffPulse | None:
        """The off-pulse window, if the user chose it."""
        return self.on_pulse.window if self.on_pulse else None
