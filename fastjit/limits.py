"""The sizes and types of data that fastjit takes. The upper limits lie far above any real observation."""

from typing import Any

import numpy as np

from fastjit.errors import InputError

MIN_BINS = 16
MAX_BINS = 2**17
MAX_ROWS = 2**25  # 14 hours of the fastest pulsar
MAX_CHANNELS = 2**16
MAX_ROW_VALUES = 2**28  # channels × bins
MAX_MATRIX_CHANNELS = 4096  # that are correlated with each other, which then takes about 1 GB
MAX_SUBBANDS = 2048  # of an analysis, whose fits across the band take a time that grows as their cube
MAX_POLARISATIONS = 4
MAX_COMPONENTS = 128  # of a model, whose predictions take every pair; the most complex profiles need about 20
MAX_FOLDED_TURNS = 2**25
MAX_SIGPROC_HEADER_BYTES = 2**21  # it may list the frequency of every channel
MAX_WHOLE_BYTES = 2**28  # of values that are read whole, since their file cannot be read a pulse at a time
MAX_LINE_BYTES = 8 * 2**20
MAX_SMALL_TEXT_BYTES = 16 * 2**20  # of text that is read whole: templates, models, polycos and .inf files


def check_rows(name: str, rows: int) -> None:
    """Refuse a length that no observation has, before anything is made for each row."""
    if rows > MAX_ROWS:
        raise InputError(f"{name}: it has {rows} rows, and the limit is {MAX_ROWS}; split it, or check its header.")


def check_channels(name: str, channels: int, bins: int, polarisations: int) -> None:
    """Refuse sizes that no observation has, before anything of that size is made."""
    if channels > MAX_CHANNELS:
        raise InputError(f"{name}: it has {channels} channels; sum them to {MAX_CHANNELS} or fewer.")
    if polarisations > MAX_POLARISATIONS:
        raise InputError(f"{name}: it claims {polarisations} polarisations, and there are only 4; write it again.")
    if channels * bins > MAX_ROW_VALUES:
        raise InputError(
            f"{name}: {channels} channels of {bins} bins make over {MAX_ROW_VALUES} values a row; use fewer of either."
        )


def check_matrices(name: str, subbands: int, channels: int) -> None:
    """Refuse to correlate more subbands, or channels, than the memory can hold the pairs of."""
    if subbands > MAX_SUBBANDS:
        raise InputError(
            f"{name}: {subbands} subbands are too many to correlate; give --subbands {MAX_SUBBANDS} or fewer."
        )
    if channels > MAX_MATRIX_CHANNELS:
        raise InputError(
            f"{name}: --per-channel correlates up to {MAX_MATRIX_CHANNELS} channels, and there are {channels}; "
            "choose fewer with --band, or use --subbands instead."
        )


def check_samples(name: str, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
    """Refuse a (..., bin) array that cannot hold profiles."""
    if dtype.kind not in "biuf":
        raise InputError(f"{name}: the values are of type {dtype}; give real numbers.")
    bins = shape[-1] if shape else 1
    if not MIN_BINS <= bins <= MAX_BINS:
        raise InputError(
            f"{name}: the last axis has {bins} phase bins; it needs {MIN_BINS} to {MAX_BINS}. "
            "Check the order of the axes (--axes), or fold again with another number of bins."
        )
