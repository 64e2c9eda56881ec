"""Finding whether the rows are connected in phase, which the jitter and the search for states both need to know."""

import numpy as np
from numpy.typing import NDArray

from fastjit.pulses.pulses import Pulses
from fastjit.pulses.stretches import Stretch
from fastjit.pulses.sweeps import Rowwise
from fastjit.results.declarations import value
from fastjit.results.estimate import Unsupported, withdrawn
from fastjit.results.result import Result
from fastjit.results.units import NONE
from fastjit.studies.states.classify import FEWEST_ROWS
from fastjit.studies.states.unconnected import MOST_SAMPLES, AlignedRows, may_be_unconnected
from fastjit.studies.study import Sweeping, Topic, study
from fastjit.studies.toas.result import PulseToas


class Connection(Result, title="Connection in phase"):
    """Epochs that were folded with different ephemerides lie at phases that have nothing to do with the pulsar."""

    unconnected: bool = value(
        "rows_unconnected", NONE, "whether they do, so that each row was aligned before the search for states"
    )

    aligned_rows: AlignedRows | None  #: if they do
    veto: Unsupported | None  #: why the scatter of the TOAs cannot be given, for this reason or any other


@study(Connection, Topic.VARIABILITY)
def check_connection(pulses: Pulses, toas: PulseToas) -> Sweeping[Connection]:
    mean = pulses.mean
    few = mean.rows * pulses.observation.bins <= MOST_SAMPLES
    if few and mean.rows >= FEWEST_ROWS and may_be_unconnected(toas.residual, toas.snr, mean.shape):
        profiles = (yield from pulses.sweep(_profiles)).joined()
        aligned = AlignedRows.of(profiles)
        if aligned.were_unconnected(profiles):
            veto = withdrawn("the rows are not connected in phase, so their offsets are not the pulsar's")
            return Connection(unconnected=True, aligned_rows=aligned, veto=veto)
    return Connection(unconnected=False, aligned_rows=None, veto=pulses.veto)


def _profiles(stretch: Stretch) -> Rowwise[NDArray[np.float32]]:
    return Rowwise.of(stretch.profiles)
