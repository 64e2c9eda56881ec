"""SIGPROC's filterbanks and time series."""

import math
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fastjit.errors import InputError
from fastjit.formats.core.metadata import Header
from fastjit.formats.core.observation import SECONDS_PER_DAY
from fastjit.formats.search.packing import BITS, Packing, Sign, value_type
from fastjit.formats.search.series import BARYCENTRE, Series, Stretch
from fastjit.formats.search.sigproc_header import SigprocHeader, read_sigproc_header
from fastjit.limits import check_channels

_TIME_SERIES = 2
_DATA_TYPES = (0, 1, _TIME_SERIES, 6)  # raw data, a filterbank, a time series, dedispersed subbands
#: Programs disagree on the other numbers: 9 is the ATA in PRESTO, and Green Bank's 140-foot dish in SIGPROC.
_TELESCOPES = {
    1: "Arecibo",
    2: "Ooty",
    3: "Nancay",
    4: "Parkes",
    5: "Jodrell",
    6: "GBT",
    7: "GMRT",
    8: "Effelsberg",
    10: "SRT",
    11: "LOFAR",
    12: "VLA",
    20: "CHIME",
    21: "FAST",
    30: "MWA",
    64: "MeerKAT",
    65: "KAT-7",
}


def open_sigproc(path: Path) -> Series:
    keys = read_sigproc_header(path)
    if keys.data_type not in _DATA_TYPES or keys.pulsarcentric:
        raise InputError(
            f"{path}: it is not a filterbank or a time series as observed; give the file it was made from."
        )
    if keys.tsamp is None:
        raise InputError(f"{path}: its header has no tsamp; write it again.")
    if not 0 <= keys.tstart < 1e7:
        raise InputError(f"{path}: its tstart of {keys.tstart} is not an MJD; mend its header.")
    packing = _packing(path, keys)
    samples = _count(path, keys, packing)
    header = Header(
        source=keys.source_name.strip("\0 ") or None,
        telescope=BARYCENTRE if keys.barycentric else _TELESCOPES.get(keys.telescope_id),
        dm=keys.refdm or None,
        channel_width=keys.foff if packing.channels > 1 and keys.foff and math.isfinite(keys.foff) else None,
    )
    remarks = []
    if keys.unknown_keys:
        remarks.append(f"The header's unknown keys were passed over: {', '.join(keys.unknown_keys)[:200]}.")
    if 0 < keys.nsamples != samples:
        cause = "it may be truncated" if samples < keys.nsamples else "all are read"
        remarks.append(f"{path.name} holds {samples} samples, and its header says {keys.nsamples}; {cause}.")
    return Series(
        str(path),
        header,
        _frequencies(keys, packing.channels),
        packing,
        keys.tsamp,
        int(keys.tstart),
        keys.tstart % 1 * SECONDS_PER_DAY,
        [Stretch(0, samples, str(path.absolute()), keys.size)] if samples else [],
        tuple(remarks),
        products_known=packing.products <= 2,
    )


def _packing(path: Path, keys: SigprocHeader) -> Packing:
    if keys.nbits is None:
        raise InputError(f"{path}: its header has no nbits; write it again.")
    channels = 1 if keys.data_type == _TIME_SERIES else keys.nchans  # dedisperse may leave the count that it summed
    products = keys.nifs or 1
    if keys.nbits not in BITS or min(channels, products) < 1:
        raise InputError(
            f"{path}: nbits {keys.nbits}, nchans {channels} and nifs {products} cannot be; mend its header."
        )
    check_channels(str(path), channels, 1, products)
    # SIGPROC writes −1 for signed and +1 for unsigned, but PRESTO takes anything but 0 for signed.
    sign = Sign.STATED if keys.signed < 0 else Sign.DISPUTED if keys.signed > 0 else Sign.ASSUMED
    dtype = value_type(keys.nbits, keys.signed != 0, keys.byte_order)
    return Packing(channels, products, range(min(products, 2)), keys.nbits, dtype, sign)


def _count(path: Path, keys: SigprocHeader, packing: Packing) -> int:
    """The number of samples. Programs that cut or join files often leave nsamples as it was, so the size decides."""
    data_bits = 8 * (path.stat().st_size - keys.size)
    held, spare_bits = divmod(data_bits, packing.sample_bits)
    # Bytes left over may mean a wrong nchans, unless nsamples shows that the file was cut short.
    cut_short = keys.nsamples > held and data_bits % keys.nsamples != 0
    if spare_bits >= 8 and not cut_short:
        whole = keys.size + -(-held * packing.sample_bits // 8)
        raise InputError(f"{path}: it is truncated within a sample; copy it again, or cut it to {whole} bytes.")
    only_padding = 0 <= (held - keys.nsamples) * packing.sample_bits < 8  # of the last byte
    return keys.nsamples if keys.nsamples > 0 and only_padding else held


def _frequencies(keys: SigprocHeader, channels: int) -> NDArray[np.float64] | None:
    if len(keys.fchannel) == channels:
        return np.array(keys.fchannel, np.float64)
    if not keys.fch1 or (channels > 1 and not keys.foff):
        return None
    with np.errstate(all="ignore"):
        return keys.fch1 + (keys.foff if channels > 1 else 0.0) * np.arange(channels)
