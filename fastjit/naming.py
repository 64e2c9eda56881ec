"""What people call the axes, columns and variables of their data."""

import enum
import functools
import re
from dataclasses import dataclass


class Axis(enum.StrEnum):
    """The axes of a cube, in order."""

    PULSE = "pulse"
    POLARISATION = "polarisation"
    CHANNEL = "channel"
    BIN = "bin"


class Role(enum.Enum):
    """What a name says that its values are. Each is listed with its names, in small letters and with no spaces."""

    PULSE = "pulse pulsenumber pulseno pulsenum pulseid pulseindex ipulse npulse rotation turn subint isub nsub nsubint"
    ROW = "row epoch observation obs subintegration integration dump group"
    TIME = "time t second sec date datetime timestamp utc mjd elapsed"
    POLARISATION = "polarisation polarization pol ipol npol poln stokes product"
    CHANNEL = "channel chan ch ichan nchan subband band"
    FREQUENCY = "frequency frequencies freq nu datfreq"
    BIN = "bin ibin nbin phasebin binnumber binindex"
    PHASE = "phase pulsephase phi longitude pulselongitude lon"
    INDEX = "index idx unnamed"
    VALUE = "value val flux fluxdensity intensity amplitude amp power signal data profile template cube stack sample"
    PRODUCT = "i q u v aa bb cr ci xx yy ll rr stokesi stokesq stokesu stokesv"
    ERROR = "error err sigma std stddev uncertainty rms noise variance var"
    WEIGHT = "weight wt wts w datwts"
    MASK = "mask"
    BAD = "bad zap zapped flag flagged rfi rfimask masked"
    GOOD = "good valid keep kept usable ok"
    SCALE = "scale scalefactor datscl"
    OFFSET = "offset addoffset datoffs"
    PERIOD = "period p0"
    DM = "dm"
    UNKNOWN = ""


#: The order of the products of each polarisation state, and their names.
STATES = {"INTEN": ("I",), "IQUV": ("I", "Q", "U", "V"), "AABB": ("AA", "BB"), "AABBCRCI": ("AA", "BB", "CR", "CI")}

#: The roles of what zaps profiles.
ZAPPING = (Role.WEIGHT, Role.MASK, Role.BAD, Role.GOOD)

_ROLES = {name: role for role in Role for name in role.value.split()}
_AXES = {
    Role.PULSE: Axis.PULSE,
    Role.ROW: Axis.PULSE,
    Role.POLARISATION: Axis.POLARISATION,
    Role.CHANNEL: Axis.CHANNEL,
    Role.FREQUENCY: Axis.CHANNEL,
    Role.BIN: Axis.BIN,
    Role.PHASE: Axis.BIN,
}
_UNITS = "s|sec|seconds|ms|us|hz|khz|mhz|ghz|deg|degrees|rad|turns|cycles|jy|mjy"
#: These qualify another word, as in flux_error or channel_weights.
_LAST_WORDS = (Role.ERROR, Role.WEIGHT, Role.MASK, Role.BAD, Role.GOOD, Role.FREQUENCY, Role.PHASE, Role.VALUE)
_PRODUCT_SPELLINGS = {"XX": "AA", "LL": "AA", "YY": "BB", "RR": "BB"}


@dataclass(frozen=True)
class Meaning:
    """A name, taken apart."""

    name: str = ""
    role: Role = Role.UNKNOWN
    unit: str | None = None  # as in `freq_mhz` or `time (s)`

    @property
    def axis(self) -> Axis | None:
        """The axis along which such values run. A time may run along the pulses or along the bins."""
        return _AXES.get(self.role)


@functools.lru_cache(maxsize=1024)
def meaning_of(name: str) -> Meaning:
    text = name.strip().lower()
    unit = None
    if found := re.fullmatch(rf"(.+?)\s*(?:[(\[]\s*(.*?)\s*[)\]]|[\s_./]+({_UNITS})\.?)", text):
        text = found[1]
        unit = found[2] or found[3]
    words = re.findall(r"[^\W_]+", text)
    if not words or words[0] == "unnamed":
        return Meaning(name, Role.INDEX)
    role = _role_of("".join(words))
    if role is Role.UNKNOWN and _role_of(words[-1]) in _LAST_WORDS:
        role = _role_of(words[-1])
    return Meaning(name, role, "mjd" if words == ["mjd"] else unit)


def _role_of(word: str) -> Role:
    singular = word.removesuffix("s") if len(word) > len("is") else word
    return _ROLES.get(word) or _ROLES.get(singular, Role.UNKNOWN)


def has_dimensions(array: object) -> bool:
    """Whether this is an array of xarray's, found without importing xarray."""
    return isinstance(getattr(array, "dims", None), tuple)


def product_name(label: str) -> str | None:
    """The name in STATES of a polarisation product, however it is spelled."""
    name = re.sub(r"[(\[].*|[\W_]|STOKES", "", label.upper())
    name = _PRODUCT_SPELLINGS.get(name, name)
    return name if any(name in products for products in STATES.values()) else None
