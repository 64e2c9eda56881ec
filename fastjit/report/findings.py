"""The findings in words: a short value for the terminal's table, and a sentence for the page."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from fastjit.report.numbers import as_phase, as_time, counted, plain, with_error
from fastjit.report.summary import Summary

#: Reasons that tell of a search that came up empty, perhaps with a limit, and not of one that could not be made.
_NOT_FOUND = re.compile(r"no (?!pulse|two).*|.* \((?P<limit>[^()]*(?:<|below)[^()]*)\)")
_PHASES = "jitter_per_pulse", "model_jitter_per_pulse", "equad", "ecorr", "effective_width", "subpulse_spacing"
_UNITS = {
    "ripple_hz": " Hz",
    "modulation_period_pulses": " pulses",
    "decorrelation_mhz": " MHz",
    "dm_offset": " pc/cm³",
}
_SIGNIFICANT = 3  # standard deviations


@dataclass(frozen=True)
class Finding:
    name: str  #: in the summary
    label: str
    value: str
    sentence: str
    measured: bool = True  #: False if the data could not tell, whereas finding nothing is a measurement


def shown(summary: Summary, name: str, value: Any) -> str:
    """An estimate or a bare number, in the units of the summary's entry `name`."""
    if name in _PHASES:
        return as_phase(value, summary.cycle)
    if name == "jitter_one_hour_s":
        return as_time(value)
    if name == "null_fraction":
        return f"{with_error(value, 0.01)} %"
    return with_error(value) + _UNITS.get(name, "")


def findings(summary: Summary) -> dict[str, list[Finding]]:
    """By topic, the most wanted first."""
    topics: dict[str, Callable[[Summary], Iterator[Finding]]] = {
        "Jitter": _jitter,
        "Across the band": _band,
        "Variability": _variability,
        "Interference": _interference,
    }
    if not summary.has_pulse:
        nothing = Finding("effective_width", "Pulse", "none found", "No pulse stands above the noise.")
        return {"Pulse": [nothing], "Interference": list(_interference(summary))}
    return {topic: list(find(summary)) for topic, find in topics.items()}


def _entry(summary: Summary, name: str, label: str, sentence: str) -> Finding:
    """`sentence` has {} where the value goes."""
    if summary[name] is not None:
        value = shown(summary, name, summary[name])
        return Finding(name, label, value, sentence.format(value))
    reason = summary.why(name)
    if name in _PHASES:
        reason = re.sub(r"(?<=\d)\)$", " cycles)", reason)  # a limit without its unit
    if empty := _NOT_FOUND.fullmatch(reason):
        limit = f" ({empty['limit'].removeprefix('it is ')})" if empty["limit"] else ""
        return Finding(name, label, f"none found{limit}", f"{label}: {reason}.")
    return Finding(name, label, re.split(", (?:and|so) ", reason)[0], f"{label}: {reason}.", measured=False)


def _if_found(summary: Summary, name: str, label: str, sentence: str) -> Iterator[Finding]:
    if summary[name] is not None:
        yield _entry(summary, name, label, sentence)


def _jitter(s: Summary) -> Iterator[Finding]:
    noise = f" Radiometer noise adds {as_phase(level, s.cycle)}." if (level := s["radiometer_per_pulse"]) else ""
    yield _entry(s, "jitter_per_pulse", "Jitter per pulse", "The jitter is {} per pulse." + noise)
    if s["jitter_per_pulse"]:
        yield _entry(s, "jitter_one_hour_s", "Jitter in one hour", "It limits a TOA from one hour of pulses to {}.")
    misfit = f", with a reduced χ² of {plain(s['model_misfit'])}," if s["model_misfit"] is not None else ""
    model = f"A fitted model of {counted(len(s['model_components'] or ()), 'component')}{misfit}"
    yield from _if_found(s, "model_jitter_per_pulse", "Jitter of the model", model + " predicts {} per pulse.")
    yield _entry(
        s, "acf_jitter_parameter", "Jitter parameter f", "The widths of the ACFs give a jitter parameter of {}."
    )
    if ratio := s["scatter_over_shuffled"]:
        shows = ratio["value"] > 0 and abs(math.log(ratio["value"])) > _SIGNIFICANT * ratio["error"] / ratio["value"]
        verdict = "neighbouring pulses are not independent" if shows else "no correlation between pulses is significant"
        sentence = "Long averages scatter {} times as much in order as when shuffled: " + verdict + "."
        yield _entry(s, "scatter_over_shuffled", "Scatter over shuffled", sentence)
    label = "Shape correction"
    if s["correction_ratio"] and not s["correction_components"]:
        yield Finding(
            "correction_ratio", label, "no gain", f"Correcting the TOAs of single {s.row}s by shape gains nothing."
        )
    elif s["correction_ratio"]:
        ratio, shapes = with_error(s["correction_ratio"]), counted(s["correction_components"], "component")
        sentence = f"Correcting by shape, with {shapes}, leaves {ratio} of the scatter of held-out TOAs."
        yield Finding("correction_ratio", label, f"leaves {ratio} of the scatter", sentence)
    else:
        yield _entry(s, "correction_ratio", label, "")
    yield from _if_found(s, "median_snr", f"Median S/N of a {s.row}", f"The median {s.row} has an S/N of {{}}.")
    yield _entry(s, "effective_width", "Effective width", "The template's effective width is {}.")
    yield _entry(s, "drift_per_pulse", "Drift (cycles/pulse)", "A drift of {} cycles per pulse was taken out.")


def _band(s: Summary) -> Iterator[Finding]:
    group = f"TOAs of {counted(s['group_pulses'] or 1, 'pulse')}"
    efac = _entry(s, "efac", "EFAC", "EFAC, which scales the radiometer errors, is {}.")
    if not efac.measured and s.why("efac") == s.why("equad"):
        yield _entry(s, "efac", "EFAC, EQUAD, ECORR", "")
    else:
        yield efac
        yield _entry(s, "equad", "EQUAD", f"EQUAD is {{}}, for {group}.")
        yield _entry(s, "ecorr", "ECORR", f"ECORR is {{}}, for {group}.")
    if s["options"]["subbands"] == 1:
        return
    sentence = "The weakest correlation between the TOAs of two subbands is {}."
    yield _entry(s, "min_subband_correlation", "Weakest correlation", sentence)
    yield from _if_found(s, "decorrelation_mhz", "Decorrelation scale", "The jitter decorrelates over {}.")
    if s["rank_two_needed"]:
        sentence = "One shared term does not explain the correlations between subbands: it takes rank two or more."
        yield Finding("rank_two_needed", "Rank two", "needed", sentence)
    sentence = "Jitter goes as frequency to the power {}."
    yield from _if_found(s, "jitter_frequency_index", "Frequency index", sentence)
    yield from _if_found(s, "dm_offset", "DM offset", "The DM is {} above that of the portrait.")


def _variability(s: Summary) -> Iterator[Finding]:
    nulls = s["null_fraction"]
    if nulls is None:
        yield _entry(s, "null_fraction", "Nulls", "")
    elif nulls["value"]:
        yield _entry(s, "null_fraction", "Nulls", f"Nulls make up {{}} of the {s.row}s.")
    else:
        limit = f"below {100 * nulls['error']:.2g} %"
        yield Finding("null_fraction", "Nulls", f"none found ({limit})", f"No nulls are found: their share is {limit}.")
    if (s["modes"] or 0) > 1:
        yield _entry(s, "modes", "Modes", "The pulsar switches between {} modes.")
    elif "modes" not in s.why("null_fraction"):  # too few rows give one mode, unsearched
        yield _entry(s, "modes", "Modes", "No switching between modes is found.")
    for change in s["shape_changes"] or ():
        onset, decay = with_error(change["pulse"]), change["decay_pulses"]
        fate = f"decays in {with_error(decay)} pulses" if decay else "no decay is measured"
        sentence = f"The shape changes abruptly at pulse {onset}, by {change['size']:.1%} of the profile, and {fate}."
        yield Finding("shape_changes", "Shape change", f"at pulse {onset}; {fate}", sentence)
    sentence = "Principal components of the shape that stand above the noise: {}."
    yield _entry(s, "significant_components", "Principal components", sentence)
    yield _entry(s, "modulation_period_pulses", "P3", "The pulses are modulated with a period P3 of {}, or an alias.")
    sentence = "Subpulses drift with a spacing P2 of {}; positive is towards later phases."
    yield from _if_found(s, "subpulse_spacing", "P2", sentence)


def _interference(s: Summary) -> Iterator[Finding]:
    searched = {
        noun: (s[name], total)
        for name, noun, total in (("rfi_rows", s.row, s["pulses"]), ("rfi_channels", "channel", s["channels"]))
        if s[name] is not None
    }
    if hit := " and ".join(f"{count} of {counted(total, noun)}" for noun, (count, total) in searched.items() if count):
        fate = "left out" if s["options"].get("exclude_rfi") else "still in the results"
        yield Finding("rfi_rows", "RFI", f"{hit}, {fate}", f"Interference is flagged in {hit}; those data are {fate}.")
    elif searched:
        yield Finding("rfi_rows", "RFI", "none found", f"No interference is found in any {' or '.join(searched)}.")
    else:
        yield _entry(s, "rfi_rows", "RFI", "")
    lines = s["ripple_lines"] or ()
    error = math.hypot(*(line["toa_error"] or 0 for line in lines))
    cost = f" It adds {as_phase(error, s.cycle)} to the TOA of one pulse." if error else ""
    others = f", and {counted(len(lines) - 1, 'more line')}" if len(lines) > 1 else ""
    yield _entry(s, "ripple_hz", "Mains ripple", f"There is mains ripple at {{}}{others}.{cost}")
