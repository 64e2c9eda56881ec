"""SIGPROC's filterbanks and time series."""

import math
import struct
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.errors import InputError
from fastjit.formats.core.files import open_input
from fastjit.formats.core.observation import SECONDS_PER_DAY, Header
from fastjit.formats.search.series import BARYCENTRE, Packing, Series, Stretch
from fastjit.limits import MAX_SIGPROC_HEADER_BYTES, check_channels

_FORMS = {
    "i": "telescope_id machine_id data_type barycentric pulsarcentric nbits nsamples nchans nifs nbeams ibeam nbins",
    "d": "tstart tsamp fch1 foff refdm period az_start za_start src_raj src_dej fchannel",
    "s": "source_name rawdatafile",
    "b": "signed",
    "q": "npuls",
    "": "HEADER_START FREQUENCY_START FREQUENCY_END",
}
_FORM_OF = {key: form for form, keys in _FORMS.items() for key in keys.split()}
#: Programs disagree on the other numbers.
_TELESCOPES = {1: "Arecibo", 2: "Ooty", 3: "Nancay", 4: "Parkes", 5: "Jodrell", 6: "GBT", 7: "GMRT", 8: "Effelsberg"}
_TELESCOPES |= {10: "SRT", 11: "LOFAR", 20: "CHIME", 21: "FAST", 64: "MeerKAT", 65: "KAT-7"}


def is_sigproc(head: bytes) -> bool:
    return head[:16] in (b"\x0c\0\0\0HEADER_START", b"\0\0\0\x0cHEADER_START")


def open_sigproc(path: Path) -> Series:
    with open_input(path) as file:
        content = file.read(MAX_SIGPROC_HEADER_BYTES)
    order = "<" if content[0] else ">"
    keys, size = _read_header(path, content, order)
    if keys.get("data_type", 1) not in (0, 1, 2, 6) or keys.get("pulsarcentric"):
        raise InputError(
            f"{path}: it is not a filterbank or a time series as observed; give the file it was made from."
        )
    if missing := [key for key in ("nbits", "tsamp") if key not in keys]:
        raise InputError(f"{path}: its header has no {missing[0]}; write it again.")
    bits, channels, products = keys["nbits"], keys.get("nchans", 1), keys.get("nifs", 1) or 1
    if keys.get("data_type") == 2:
        channels = 1  # dedisperse may leave the count of the channels that it summed
    if bits not in (1, 2, 4, 8, 16, 32) or min(channels, products) < 1:
        raise InputError(f"{path}: nbits {bits}, nchans {channels} and nifs {products} cannot be; mend its header.")
    check_channels(str(path), channels, 1, products)
    kind = "f" if bits == 32 else "i" if keys.get("signed", 0) > 0 else "u"
    packing = Packing(channels, products, min(products, 2), bits, np.dtype(f"{order}{kind}{max(bits // 8, 1)}"))
    samples, start, dm = (
        _count(path, size, packing, keys.get("nsamples", 0)),
        keys.get("tstart", 0.0),
        keys.get("refdm"),
    )
    if not 0 <= start < 1e7:
        raise InputError(f"{path}: its tstart of {start} is not an MJD; mend its header.")
    header = Header(
        source=keys.get("source_name", "").strip("\0 ") or None,
        telescope=BARYCENTRE if keys.get("barycentric") else _TELESCOPES.get(keys.get("telescope_id", 0)),
        dm=dm or None,
        channel_width=keys.get("foff") if channels > 1 and math.isfinite(keys.get("foff", 0)) else None,
    )
    remarks = ("SIGPROC does not say what its 4 IFs are; total intensity is taken as the sum of the first two.",)
    return Series(
        str(path),
        header,
        _frequencies(path, keys, channels),
        packing,
        keys["tsamp"],
        int(start),
        start % 1 * SECONDS_PER_DAY,
        [Stretch(0, samples, str(path.absolute()), size)] if samples else [],
        remarks * (products > 2),
    )


def _read_header(path: Path, content: bytes, order: str) -> tuple[dict[str, Any], int]:
    """The values by name, and the header's size in bytes."""
    keys: dict[str, Any] = {"fchannel": []}
    position = 0

    def take(form: str) -> Any:
        nonlocal position
        if form == "s":
            if not 0 <= (size := take("i")) <= 4096:
                raise InputError(f"{path}: its header is damaged at byte {position - 4}; copy or write it again.")
            return take(f"{size}s").decode("latin-1")
        (value,) = struct.unpack_from(order + form, content, position)
        position += struct.calcsize(order + form)
        return value

    try:
        while (key := take("s")) != "HEADER_END":
            if key not in _FORM_OF:
                raise InputError(
                    f"{path}: its header has the unknown key {key[:40]!r}, whose size cannot be told; "
                    "write it again without that key."
                )
            if key == "fchannel":
                keys[key].append(take("d"))
            elif _FORM_OF[key]:
                keys[key] = take(_FORM_OF[key])
    except struct.error:
        raise InputError(f"{path}: it is truncated, or its header has no end; copy it again.") from None
    return keys, position


def _count(path: Path, header_bytes: int, packing: Packing, promised: int) -> int:
    """The number of samples. The last byte may be padded."""
    held, spare = divmod(8 * (path.stat().st_size - header_bytes), packing.sample_bits)
    if promised > held:
        raise InputError(f"{path}: it is truncated, with {held} of its {promised} samples; copy it again.")
    if spare >= 8:
        whole = header_bytes + -(-held * packing.sample_bits // 8)
        raise InputError(f"{path}: it is truncated within a sample; copy it again, or cut it to {whole} bytes.")
    # Programs that cut or join files often leave nsamples as it was, so it only tells padding from data.
    return promised if promised > 0 and (held - promised) * packing.sample_bits < 8 else held


def _frequencies(path: Path, keys: dict[str, Any], channels: int) -> NDArray[np.float64] | None:
    if len(keys["fchannel"]) == channels:
        return np.array(keys["fchannel"], np.float64)
    if not keys.get("fch1") or (channels > 1 and not keys.get("foff")):
        return None
    with np.errstate(all="ignore"):
        return keys["fch1"] + (keys["foff"] if channels > 1 else 0.0) * np.arange(channels)
