"""Writing a template: as PSRFITS, as a column of text, or as .npy."""

import io
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.formats.core.metadata import Header
from fastjit.formats.core.observation import EARLIEST_MJD
from fastjit.formats.core.stamps import TEMPLATE
from fastjit.version import __version__

_STAMP = f"{TEMPLATE}, format 1, version {__version__}"
_TEXT_SUFFIXES = (".txt", ".text", ".asc", ".ascii", ".dat", ".csv", ".tsv")
_FULL_SCALE = 32000
_FORMS = {"i2": "I", "i4": "J", "f4": "E", "f8": "D"}


def template_bytes(
    path: Path, profile: NDArray[np.float64], header: Header, period: float | None, epoch: tuple[float, float]
) -> bytes:
    """The file that a path's suffix asks for. The header describes the sum; the epoch is an MJD and seconds."""
    content = io.BytesIO()
    if path.suffix.lower() in _TEXT_SUFFIXES:
        np.savetxt(content, profile, "%.17g", header=_STAMP)
    elif path.suffix.lower() == ".npy":
        np.save(content, profile)
    else:
        return _psrfits(profile, header, period or 1.0, epoch if epoch[0] >= EARLIEST_MJD else (0, 0.0))
    return content.getvalue()


def _psrfits(profile: NDArray[np.float64], header: Header, period: float, epoch: tuple[float, float]) -> bytes:
    """PSRCHIVE needs a period, although it times nothing by a template's."""
    bins, centre, width, dm = (
        len(profile),
        header.reference_frequency or 0.0,
        header.channel_width or 0.0,
        header.dm or 0.0,
    )
    turn, step = round(bins / header.gate), period * header.gate / bins
    primary = {"SIMPLE": True, "BITPIX": 8, "NAXIS": 0, "EXTEND": True, "HDRVER": "6.1", "FITSTYPE": "PSRFITS"}
    primary |= {"ORIGIN": _STAMP, "TELESCOP": header.telescope or "*", "FRONTEND": header.frontend or "*"}
    primary |= {"BACKEND": header.backend or "*", "OBS_MODE": "PSR", "SRC_NAME": header.source or "*"}
    primary |= {"OBSFREQ": centre, "OBSBW": width, "OBSNCHAN": 1}
    primary |= {"STT_IMJD": int(epoch[0]), "STT_SMJD": int(epoch[1]), "STT_OFFS": epoch[1] % 1}

    words = {"DATE_PRO": "", "PROC_CMD": "fastjit template", "SCALE": "FluxDen", "POL_TYPE": "INTEN"}
    words |= dict.fromkeys(("DDS_MTHD", "SC_MTHD", "CAL_MTHD", "CAL_FILE", "RFI_MTHD", "RM_MODEL", "DM_MODEL"), "NONE")
    counts = {"NSUB": 1, "NPOL": 1, "NBIN": bins, "NBIN_PRD": turn, "NCHAN": 1, "DEDISP": 1}
    counts |= dict.fromkeys(("PR_CORR", "FD_CORR", "BE_CORR", "RM_CORR", "AUX_RM_C", "AUX_DM_C"), 0)
    sizes = {"TBIN": step, "CTR_FREQ": centre, "CHAN_BW": width, "REF_FREQ": centre, "DM": dm, "RM": 0.0}
    history = {
        name: np.array(value, dtype)
        for values, dtype in ((words, "S24"), (counts, ">i4"), (sizes, ">f8"))
        for name, value in values.items()
    }

    scale = np.float32(abs(profile).max() / _FULL_SCALE)
    row = {name: np.array(value, ">f8") for name, value in {"TSUBINT": period, "OFFS_SUB": 0, "PERIOD": period}.items()}
    row["DAT_FREQ"] = np.array(centre, ">f8")
    row |= {name: np.array(value, ">f4") for name, value in (("DAT_WTS", 1), ("DAT_OFFS", 0), ("DAT_SCL", scale))}
    row["DATA"] = np.rint(profile / scale).astype(">i2")
    subint = {"TDIM8": f"({bins},1,1)", "EPOCHS": "VALID", "INT_TYPE": "TIME", "INT_UNIT": "SEC", "SCALE": "FluxDen"}
    keys = {"POL_TYPE": "INTEN", "NPOL": 1, "TBIN": step, "NBIN": bins, "NBIN_PRD": turn, "NBITS": 1, "NCHAN": 1}
    keys |= {"CHAN_BW": width, "DM": dm, "RM": 0.0, "NSBLK": 1}
    return _cards(primary) + _table("HISTORY", history, {}) + _table("SUBINT", row, subint | keys)


def _table(name: str, row: dict[str, NDArray[Any]], keys: dict[str, Any]) -> bytes:
    """A binary table of one row."""
    data = b"".join(values.tobytes() for values in row.values())
    cards = {"XTENSION": "BINTABLE", "BITPIX": 8, "NAXIS": 2, "NAXIS1": len(data), "NAXIS2": 1, "PCOUNT": 0}
    cards |= {"GCOUNT": 1, "TFIELDS": len(row)}
    for index, (column, values) in enumerate(row.items(), 1):
        form = f"{values.nbytes}A" if values.dtype.kind == "S" else f"{values.size}{_FORMS[values.dtype.str[1:]]}"
        cards |= {f"TTYPE{index}": column, f"TFORM{index}": form}
    return _cards(cards | {"EXTNAME": name} | keys) + data + bytes(-len(data) % 2880)


def _cards(keys: dict[str, Any]) -> bytes:
    text = "".join(f"{key:8}= {_value(value)}".ljust(80) for key, value in keys.items()) + "END"
    return (text + " " * (-len(text) % 2880)).encode("ascii")


def _value(value: Any) -> str:
    if isinstance(value, str):
        plain = "".join(character if " " <= character <= "~" and character != "'" else "_" for character in value)
        return f"'{plain[:68]:8}'"
    return ("T" if value is True else str(value) if isinstance(value, int) else repr(float(value)).upper()).rjust(20)
