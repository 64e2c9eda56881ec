"""What every study is given."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.engine.plan import Plan
from fastjit.formats.core.observation import Observation
from fastjit.pulses.channel_fits import ChannelFits
from fastjit.pulses.choices import Choices
from fastjit.pulses.groups import Groups
from fastjit.pulses.interference.search import Interference
from fastjit.pulses.mean_pulse import MeanPulse
from fastjit.pulses.mean_subbands import MeanSubbands
from fastjit.pulses.sampling_beat import Beat
from fastjit.pulses.scintillation import Scintillation
from fastjit.pulses.stretches import Stretches
from fastjit.pulses.summed_cube import SummedCube
from fastjit.pulses.sweeps import Summary, Sweep
from fastjit.reducers.sums import ProfileSums
from fastjit.results.estimate import Unsupported, withdrawn


@dataclass(frozen=True)
class Pulses:
    """One observation, read and aligned. Its profiles may be on disk or on a cluster, and only sweeps reach them."""

    choices: Choices
    cube: SummedCube
    stretches: Stretches
    groups: Groups
    channel_fits: ChannelFits | None  # None unless the channels were timed
    mean: MeanPulse
    subbands: MeanSubbands
    sums: ProfileSums  # of the aligned rows, in each segment of the observation
    variance: NDArray[np.float64]  # (row,), of the off-pulse noise in one bin; NaN where zapped
    interference: Interference
    scintillation: Scintillation | None  # None with one subband, or if the data are too few or faint to tell
    beat: Beat | None  # of the period with the sampling, which was taken out of the rows

    @property
    def plan(self) -> Plan:
        return self.cube.plan

    @property
    def observation(self) -> Observation:
        return self.plan.observation

    @property
    def pulses_per_row(self) -> float:
        return self.plan.pulses_per_row

    @property
    def pulse_number(self) -> NDArray[np.int64]:
        """(row,): turns of the pulsar since the first row."""
        return self.cube.pulse_number

    @property
    def usable(self) -> NDArray[np.bool_]:
        """(row,): whether each is not zapped."""
        return self.cube.usable

    @property
    def veto(self) -> Unsupported | None:
        """Why nothing that measures the scatter of these pulses can be trusted; None if there is no such reason."""
        template = self.mean.template
        if self.interference.rules_the_mean and template is not None and template.is_from_data:
            return withdrawn("a ripple in step with the pulsar is in the template; give a clean one as --template")
        return None

    def sweep(self, function: Callable[..., Summary], *by_row: NDArray[Any]) -> Sweep[Summary]:
        """Call `function` on every `Stretch`, and on that stretch's share of any (row, ...) arrays."""
        return Sweep(self.stretches, function, by_row)

    def sweep_groups(self, function: Callable[..., Summary], *by_group: NDArray[Any]) -> Sweep[Summary]:
        """The same for `GroupProfiles` and (group, ...) arrays."""
        return Sweep(self.groups, function, by_group)

    def with_zapped(self, values: NDArray[Any], fill: float = np.nan) -> NDArray[Any]:
        """Spread values for the usable rows, as a sweep gives them, over all the rows."""
        return with_zapped(values, self.usable, fill)


def with_zapped(values: NDArray[Any], usable: NDArray[np.bool_], fill: float = np.nan) -> NDArray[Any]:
    if usable.all():
        return values
    spread = np.full((len(usable), *values.shape[1:]), fill, values.dtype)
    spread[usable] = values
    return spread
