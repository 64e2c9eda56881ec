"""Joining the end of one row to the start of the next, so that a late channel holds one whole rotation."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastjit.kernels.compiler import helper, kernel


class Sources(NamedTuple):
    """For each (row, channel, part) of the result: part 0 is the bins from the cut on, and part 1 those before it."""

    row: NDArray[np.int64]
    scale: NDArray[np.float32]
    offset: NDArray[np.float32]


def splice(
    samples: NDArray[Any], sources: Sources, cut: NDArray[np.int64], out: NDArray[np.float32], channel0: int
) -> None:
    """Fill the channels of (row, channel, bin) `out` from `channel0` on with scaled parts of the samples' rows.

    Every bin keeps its place in its profile. `cut` is (channel,).
    """
    is_int16 = samples.dtype == np.int16
    samples = np.ascontiguousarray(samples, np.int16 if is_int16 else np.float32).view()
    samples.flags.writeable = False  # or Numba would compile for both kinds
    (_splice_int16 if is_int16 else _splice_float32)(samples, sources, cut, out, channel0)


@helper
def _splice(
    samples: NDArray[Any], sources: Sources, cut: NDArray[np.int64], out: NDArray[np.float32], channel0: int
) -> None:
    for row in range(len(out)):
        for channel in range(len(cut)):
            for part in range(2):
                start, stop = (0, cut[channel]) if part else (cut[channel], out.shape[2])
                source = samples[sources.row[row, channel, part], channel, start:stop]
                target = out[row, channel0 + channel, start:stop]
                scale, offset = sources.scale[row, channel, part], sources.offset[row, channel, part]
                for index in range(len(target)):
                    target[index] = np.float32(source[index]) * scale + offset


@kernel
def _splice_int16(
    samples: NDArray[np.int16], sources: Sources, cut: NDArray[np.int64], out: NDArray[np.float32], channel0: int
) -> None:
    _splice(samples, sources, cut, out, channel0)


@kernel
def _splice_float32(
    samples: NDArray[np.float32], sources: Sources, cut: NDArray[np.int64], out: NDArray[np.float32], channel0: int
) -> None:
    _splice(samples, sources, cut, out, channel0)
