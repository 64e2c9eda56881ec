"""Fold-mode PSRFITS files, one or many, as one observation in order of time and frequency."""

import dataclasses
import itertools
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fastjit.errors import InputError
from fastjit.formats.archives.bands import join_bands
from fastjit.formats.archives.ordering import in_time_order
from fastjit.formats.archives.psrfits_cube import PsrfitsCube, Run
from fastjit.formats.archives.psrfits_file import PsrfitsFile, scan_file
from fastjit.formats.archives.strays import without_templates
from fastjit.formats.core.dispersion import SLIVER, dispersion_delay
from fastjit.formats.core.files import read_ahead
from fastjit.formats.core.metadata import Header, Rows
from fastjit.formats.core.observation import Observation

_FILES_AHEAD = 32  # whose headers the disk fetches while one is parsed
_HEADER_BYTES = 2**16


def open_psrfits(paths: list[Path], name: str) -> Observation:
    """Open files that belong together. Where their epochs cannot order them, the given order stands."""
    files, remarks = without_templates(_scan_files(paths))
    for file in files[1:]:
        _check_one_observation(files[0], file)
    bands = [_open_band(band, name) for band in _by_band(files)]
    observation = bands[0] if len(bands) == 1 else join_bands(bands)
    remarks += _damage_remarks(files)
    remarks += _mixed_pulses(observation, files[0].dedispersed_later)
    if observation.rows.auxiliary_dm.any():
        remarks += ("AUX_DM adds to the DM of each row. As in PSRCHIVE, its delay is taken from infinite frequency.",)
    sources = tuple(file.source for file in files)
    return dataclasses.replace(observation, remarks=observation.remarks + remarks, sources=sources)


def _scan_files(paths: list[Path]) -> list[PsrfitsFile]:
    """A folder may hold a file for each of very many pulses, so those that agree share their metadata."""
    files = []
    headers: dict[Header, Header] = {}
    frequencies: dict[bytes, NDArray[np.float64]] = {}
    for index, path in enumerate(paths):
        if index + _FILES_AHEAD < len(paths):
            read_ahead(paths[index + _FILES_AHEAD], [(0, _HEADER_BYTES)])
        file = scan_file(path)
        header = headers.setdefault(file.header, file.header)
        frequency = file.frequency
        if frequency is not None:
            frequency = frequencies.setdefault(frequency.tobytes(), frequency)
        files.append(file._replace(header=header, frequency=frequency))
    return files


def _damage_remarks(files: list[PsrfitsFile]) -> tuple[str, ...]:
    remarks = [remark for file in files for remark in file.remarks]
    if len(remarks) <= 1:
        return tuple(remarks)
    return remarks[0], f"Other files do not end as their headers say: {len(remarks) - 1} more."


def _check_one_observation(first: PsrfitsFile, other: PsrfitsFile) -> None:
    def traits(file: PsrfitsFile) -> dict[str, object]:
        return {
            "shape (polarisations, bins)": (file.shape.polarisations, file.shape.bins),
            "sample type": file.table.columns["DATA"].dtype.name,
            "source": file.header.source,
            "telescope": (file.header.telescope or "unset").lower(),
            "backend delay": file.header.backend_delay,
            "gate": file.header.gate,
            "polarisation": file.header.polarisation,
            "DM already removed": file.header.dm_removed,
        }

    for (trait, expected), found in zip(traits(first).items(), traits(other).values(), strict=True):
        if found != expected:
            raise _unlike(other, trait, found, first, expected)


def _unlike(file: PsrfitsFile, trait: str, found: object, first: PsrfitsFile, expected: object) -> InputError:
    return InputError(
        f"{file.path}: its {trait} is {found}, but that of {first.path} is {expected}; give files of one observation."
    )


def _by_band(files: list[PsrfitsFile]) -> list[list[PsrfitsFile]]:
    bands: list[list[PsrfitsFile]] = []
    for file in files:
        band = next((band for band in bands if _same_band(band[0], file)), None)
        if band is None:
            bands.append([file])
            continue
        first = band[0]
        if file.shape.channels != first.shape.channels:
            raise _unlike(file, "number of channels", file.shape.channels, first, first.shape.channels)
        found = file.header.reference_frequency
        if file.header.dm_removed and found != first.header.reference_frequency:
            raise _unlike(file, "reference frequency", found, first, first.header.reference_frequency)
        band.append(file)
    return bands


def _same_band(first: PsrfitsFile, other: PsrfitsFile) -> bool:
    if first.frequency is other.frequency or first.frequency is None or other.frequency is None:
        return True
    if len(first.frequency) != len(other.frequency):
        return False
    # Summing channels with weights moves a frequency about within its channel, and leaves the centre as it was.
    same_centre = first.header.reference_frequency == other.header.reference_frequency
    tolerance = (0.9 if same_centre else 0.5) * abs(first.header.channel_width or 1e-3)
    return bool(abs(first.frequency - other.frequency).max() <= tolerance)


def _open_band(files: list[PsrfitsFile], name: str) -> Observation:
    first = files[0]
    counts = [file.shape.rows for file in files]
    file_of = np.repeat(np.arange(len(files)), counts)
    row_of = np.arange(len(file_of)) - np.repeat(np.cumsum(counts) - counts, counts)
    order, rows, remarks = in_time_order(Rows.joined([file.rows for file in files]), file_of)

    runs = _runs(files, file_of[order], row_of[order])
    dtype = first.table.columns["DATA"].dtype.newbyteorder("=")
    cube = PsrfitsCube(name, first.shape._replace(rows=len(order)), dtype, runs, first.frequency)
    return Observation(cube, first.header, rows, first.frequency, remarks)


def _runs(files: list[PsrfitsFile], file_of: NDArray[np.int64], row_of: NDArray[np.int64]) -> list[Run]:
    """The runs of a cube, given each row's file and its place there."""
    breaks = np.flatnonzero((np.diff(file_of) != 0) | (np.diff(row_of) != 1)) + 1
    runs = []
    for start, stop in itertools.pairwise([0, *breaks.tolist(), len(file_of)]):
        file = files[file_of[start]]
        runs.append(Run(start, stop, str(file.path.absolute()), file.table, int(row_of[start])))
    return runs


def _mixed_pulses(observation: Observation, dedispersed_later: bool) -> tuple[str, ...]:
    """A warning if another program has dedispersed single pulses by rotating each row, which cannot be undone."""
    header = observation.header
    if observation.pulses == 1 or observation.pulses_per_row > 1 or header.gate < 1:
        return ()
    if observation.frequency is None or observation.period is None or not header.reference_frequency:
        return ()
    if dedispersed_later:
        reference: float | NDArray[np.float64] = header.reference_frequency
    elif header.cut_together and not header.dm_removed:
        # Channels were at most summed, each to its own frequency.
        reference = np.where(observation.frequency > 0, observation.frequency, np.nan)
    else:
        return ()
    # From the middle of a channel to the outermost of those that were summed into it.
    reach = 0.5 * abs(header.channel_width or 0) * (1 - 1 / header.summed_channels)
    outermost = observation.frequency + np.array([[-reach], [reach]])
    turns = dispersion_delay(header.dm or 0.0, outermost, reference) / observation.period
    sweep = np.nanmax(abs(turns), initial=0)
    if sweep <= SLIVER:
        return ()
    return (
        f"HISTORY says that the channels were dedispersed after they were folded, by up to {sweep:.3g} turns. "
        "If `pam -D` or `pam -F` did that to data folded without -K, each row mixes neighbouring pulses, and the "
        "jitter comes out too low; give the files as they were before it.",
    )
