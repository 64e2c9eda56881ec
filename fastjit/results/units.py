"""The units that results are declared in, where the spelling matters to how they are shown."""

NONE = ""
CYCLES = "cycles"  # of the span of a profile: a turn of the pulsar, unless the data are gated
SECONDS = "s"
PULSES = "pulses"
MHZ = "MHz"
DM = "pc cm^-3"
INPUT = "input units"  # those of the input's samples, whatever they are
INPUT_SQUARED = f"({INPUT})^2"
