"""Stacks and templates, saved in the ways in which NumPy, pandas, R, spreadsheets and xarray save them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray
import zarr
from reference import gaussian

PERIOD = 0.714


@dataclass
class Stack:
    """(pulse, channel, bin) values of four decimals. A form may keep the pulse numbers, zaps and channels, or not."""

    values: np.ndarray
    numbers: np.ndarray
    zapped: np.ndarray  # (pulse,)
    rng: np.random.Generator

    @classmethod
    def draw(cls, seed):
        rng = np.random.default_rng(seed)
        pulses = int(rng.choice([20, 32, 45, 64, 70]))
        bins = int(rng.choice([50, 64, 101, 128]))
        channels = int(rng.choice([2, 3, 4, 6]))
        shape = gaussian(bins, rng.uniform(0.1, 0.9) + rng.normal(0, 0.005, pulses), rng.uniform(0.02, 0.04))
        clean = shape[:, None] * rng.lognormal(0, 0.4, (pulses, 1, 1))
        values = clean + rng.normal(rng.choice([0, 5]), rng.choice([0.02, 0.2]), (pulses, channels, bins))
        numbers = np.arange(pulses) + rng.integers(1, 40) * (np.arange(pulses) >= rng.integers(1, pulses))
        zapped = np.isin(np.arange(pulses), rng.choice(pulses, 3))
        return cls(values.round(4), numbers, zapped, rng)

    @property
    def one(self):
        return self.values[:, 0]

    @property
    def holed(self):
        return np.where(self.zapped[:, None], np.nan, self.one)

    @property
    def frequency(self):
        return 1500.0 - 12.5 * np.arange(self.values.shape[1])

    @property
    def phase(self):
        return np.arange(self.values.shape[2]) / self.values.shape[2]

    @property
    def bin(self):
        return np.arange(self.values.shape[2])

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def savetxt(self, path, values, **options):
        np.savetxt(path, values, self.pick("%.18e", "%.4f", "%.12g"), self.pick(" ", ",", "\t"), **options)

    def to_csv(self, path, frame, **options):
        style = self.pick({}, {}, {"sep": "\t"}, {"sep": ";", "decimal": ","}, {"quoting": 1})
        frame.to_csv(path, **style | options)

    def labelled(self, channels=True):
        """With names and an order of dimensions that are drawn at random."""
        pulse = self.pick("pulse", "subint", "pulse_number")
        phase = self.pick({"bin": self.bin}, {"phase": self.phase})
        coordinates = {pulse: self.numbers, self.pick("frequency", "freq"): self.frequency} | phase
        array = xarray.DataArray(self.values, coordinates, list(coordinates), self.pick("flux", "data", "x"))
        array = array if channels else array.isel({array.dims[1]: 0}, drop=True)
        return array.transpose(*self.rng.permutation(array.dims).tolist())


STACK_FORMS = {}
TEMPLATE_FORMS = {}


def stack_form(suffix, *keeps):
    """Register a writer, with which of "gaps", "zaps", "channels" and "frequency" its files keep."""
    return lambda write: STACK_FORMS.setdefault(write.__name__, (write, suffix, keeps))


@stack_form(".txt")
def matrix(stack, path):
    stack.savetxt(path, stack.pick(stack.one, stack.one.T), header=stack.pick("", "Pulses of B0329+54", "flux"))


@stack_form(".txt", "gaps")
def labels_beside(stack, path):
    seconds = PERIOD * stack.numbers
    index = np.arange(len(seconds))
    columns = stack.pick([seconds], [stack.numbers + 1], [index, seconds], [stack.numbers, seconds + 3e4])
    table = np.column_stack(stack.pick([*columns, stack.one], [*columns, stack.one], [stack.one, *columns]))
    stack.savetxt(path, table)


@stack_form(".txt", "gaps")
def mjds_beside(stack, path):
    np.savetxt(path, np.c_[60000.5 + PERIOD * stack.numbers / 86400, stack.one], "%.8f")


@stack_form(".txt")
def ruler_on_top(stack, path):
    ruler = stack.pick(stack.bin, stack.bin + 1, stack.phase, 360 * stack.phase - 180)
    stack.savetxt(path, np.vstack([ruler, stack.one]))


@stack_form(".txt", "gaps")
def rulers_both_ways(stack, path):
    table = np.vstack([np.r_[stack.pick(0, np.nan), stack.phase], np.c_[stack.numbers, stack.one]])
    stack.savetxt(path, stack.pick(table, table.T))


@stack_form(".txt")
def pulses_in_columns(stack, path):
    stack.savetxt(path, np.c_[stack.pick(stack.bin, stack.phase, 0.002 * stack.bin), stack.one.T])


@stack_form(".txt")
def sizes_on_top(stack, path):
    sizes = "{} {}".format(*stack.one.shape)
    np.savetxt(path, stack.pick(stack.one, stack.one.ravel()), header=sizes, comments="")


@stack_form(".txt", "channels")
def three_sizes_on_top(stack, path):
    lines = stack.values.reshape(-1, len(stack.bin))
    np.savetxt(path, stack.pick(lines, lines.ravel()), header="{} {} {}".format(*stack.values.shape), comments="")


@stack_form(".csv", "zaps")
def data_frame(stack, path):
    frame = pd.DataFrame(stack.holed)
    frame = stack.pick(frame, frame.add_prefix("bin"), frame.add_prefix("bin_").T, frame.set_axis(stack.phase, axis=1))
    stack.to_csv(path, frame, index=stack.pick(True, False))


@stack_form(".csv", "zaps")
def bare_data_frame(stack, path):
    stack.to_csv(path, pd.DataFrame(stack.holed), index=stack.pick(True, False), header=False)


@stack_form(".csv", "gaps", "zaps")
def indexed_data_frame(stack, path):
    times = pd.to_timedelta(PERIOD * stack.numbers, "s")
    names = [f"pulse_{number}" for number in stack.numbers]
    index = stack.pick(stack.numbers, names, times, pd.Timestamp("2024-02-29 23:59:50") + times)
    stack.to_csv(path, pd.DataFrame(stack.holed, index))


@stack_form(".csv", "gaps", "zaps")
def data_frame_with_more_columns(stack, path):
    frame = pd.DataFrame(stack.one).add_prefix("b")
    frame.insert(0, stack.pick("pulse", "Time (s)"), stack.numbers)
    frame.insert(1, "source", "J0332+5434")
    frame = frame.assign(snr=stack.one.max(axis=1))
    stack.to_csv(path, frame.assign(**stack.pick({"weight": 1.0 - stack.zapped}, {"zapped": stack.zapped})))


@stack_form(".csv", "zaps")
def r_table(stack, path):
    """As write.csv and write.table write a matrix."""
    mark, corner = stack.pick((",", ['""']), (" ", []))
    lines = [corner + [f'"V{number + 1}"' for number in stack.bin]]
    lines += [[f'"{row + 1}"', *map(str, values)] for row, values in enumerate(stack.holed)]
    path.write_text("".join(mark.join(line).replace("nan", "NA") + "\n" for line in lines))


@stack_form(".txt", "gaps", "channels")
def numbered_profiles(stack, path):
    pulses, channels, bins = stack.values.shape
    keys = np.repeat(stack.numbers, channels), np.tile(np.arange(channels), pulses)
    stack.savetxt(path, np.column_stack([*keys, stack.values.reshape(-1, bins)]))


@stack_form(".txt", "gaps")
def long_list(stack, path):
    pulse = np.repeat(stack.numbers, len(stack.bin))
    bins = np.tile(stack.pick(stack.bin, stack.phase), len(stack.numbers))
    values = stack.one.ravel()
    errors = 0.05 + 0.001 * abs(values)
    columns = stack.pick([pulse, bins, values], [bins, pulse, values], [pulse, values], [pulse, bins, values, errors])
    stack.savetxt(path, np.column_stack(columns))


@stack_form(".csv", "gaps", "channels", "frequency")
def long_table(stack, path):
    frame = stack.labelled().to_dataframe()
    stack.to_csv(path, stack.pick(frame, frame.reset_index(), frame.sample(frac=1, random_state=0)))


@stack_form(".csv", "gaps")
def melted(stack, path):
    frame = pd.DataFrame(stack.one, pd.Index(stack.numbers, name="pulse"))
    frame = stack.pick(frame, frame.add_prefix("bin")).reset_index().melt("pulse")
    stack.to_csv(path, frame, index=stack.pick(True, False))


@stack_form(".csv", "gaps")
def xarray_as_pandas(stack, path):
    stack.to_csv(path, stack.labelled(channels=False).to_pandas())


@stack_form(".csv")
def reshaped_by_pandas(stack, path):
    frame = pd.DataFrame(stack.one)
    named = frame.rename_axis(index="pulse", columns="bin").stack().to_frame("flux")
    ways = frame.melt(), frame.stack(), frame.reset_index(names="Unnamed: 0"), named.unstack()
    stack.pick(*ways, named.reset_index().iloc[:, ::-1].set_index("flux")).to_csv(path)


@stack_form(".txt")
def commented_blocks(stack, path):
    with path.open("w") as file:
        for number, pulse in enumerate(stack.one):
            np.savetxt(file, pulse, "%.4f", header=f"pulse {number}")


@stack_form("", "gaps")
def a_file_a_pulse(stack, path):
    path.mkdir()
    (path / "notes.txt").write_text("Observed in the rain.\n")
    ruler = stack.pick([], [stack.bin], [stack.phase])
    across = stack.pick(True, False, False)
    for number, pulse in zip(stack.numbers, stack.one, strict=True):
        table = np.column_stack([*ruler, pulse])
        np.savetxt(path / f"B0329_{number}.txt", table.T if across else table, "%.5f")


@stack_form(".npy", "gaps")
def labelled_npy(stack, path):
    table = np.c_[stack.pick(stack.numbers, PERIOD * stack.numbers), stack.one]
    np.save(path, stack.pick(table, table.T, np.asfortranarray(table)))


@stack_form(".npy", "channels")
def cube_npy(stack, path):
    values = stack.values
    values = stack.pick(values, values.T, values[:, None], values.transpose(0, 2, 1), values[..., None])
    np.save(path, stack.pick(np.ascontiguousarray, np.asfortranarray)(values))


@stack_form(".npz", "gaps", "zaps", "channels", "frequency")
def npz(stack, path):
    bad = np.broadcast_to(stack.zapped[:, None, None], stack.values.shape)
    zaps = stack.pick({"weights": 1.0 - bad[..., 0]}, {"mask": bad}, {"mask": ~stack.zapped}, {"good": ~bad[..., 0]})
    numbers = stack.pick({"pulse_numbers": stack.numbers}, {"times": PERIOD * stack.numbers})
    frequency = stack.pick(
        {"freqs": stack.frequency}, {"freq": 1e6 * stack.frequency}, {"freq_ghz": stack.frequency / 1e3}
    )
    save = stack.pick(np.savez, np.savez_compressed)
    save(path, stack.pick(stack.values, np.asfortranarray(stack.values)), **zaps, **numbers, **frequency)


@stack_form(".zarr", "gaps", "zaps", "channels", "frequency")
def xarray_store(stack, path):
    array = stack.labelled()
    pulse = next(name for name in array.dims if name in ("pulse", "subint", "pulse_number"))
    good = xarray.DataArray(~stack.zapped, dims=pulse)
    dataset = stack.pick(array.where(good).to_dataset(), array.to_dataset().assign(weight=1.0 * good))
    packed = {"dtype": "int32", "scale_factor": 1e-4, "add_offset": 2.0, "_FillValue": -(2**31)}
    encoding = stack.pick({}, packed, {"_FillValue": -999.0}) | {"chunks": stack.pick((16, 16, 16), array.shape)}
    dataset.to_zarr(path, encoding={array.name: encoding}, zarr_format=stack.pick(2, 3), consolidated=False)


@stack_form(".zarr", "channels")
def bare_zarr(stack, path):
    values = np.ascontiguousarray(stack.pick(stack.values, stack.values.T))
    zarr.create_array(path, data=values, chunks=(16, 2, 32), zarr_format=stack.pick(2, 3))


def template_form(suffix):
    return lambda write: TEMPLATE_FORMS.setdefault(write.__name__, (write, suffix))


def _ruler(stack):
    return stack.pick(stack.bin, stack.bin + 1, stack.phase, stack.phase + stack.phase[1] / 2, 360 * stack.phase)


@template_form(".txt")
def one_line_or_column(stack, profile, path):
    heading = stack.pick("", str(len(profile)), "flux", "# a template")
    stack.savetxt(path, stack.pick(profile, profile[None]), header=heading, comments="")


@template_form(".txt")
def beside_a_ruler(stack, profile, path):
    table = np.c_[_ruler(stack), profile]
    stack.savetxt(path, stack.pick(table, table.T))


@template_form(".txt")
def with_errors(stack, profile, path):
    stack.savetxt(path, np.c_[_ruler(stack), profile, 0.01 + stack.pick(0, 0.02) * profile])


@template_form(".txt")
def with_stokes_parameters(stack, profile, path):
    angle = stack.pick(0.3, 40 * stack.phase)
    stokes = profile * np.array(
        np.broadcast_arrays(1, 0.6 * np.cos(angle), 0.6 * np.sin(angle), stack.pick(0, -0.2))
    ).reshape(4, -1)
    before = stack.pick([], [stack.bin], [0 * stack.bin, 0 * stack.bin, stack.bin])
    table = np.column_stack([*before, *stokes])
    stack.savetxt(path, table if before else stack.pick(table, table.T))


@template_form(".txt")
def window(stack, profile, path):
    kept = slice(len(profile) // 8, -len(profile) // 4)
    table = np.c_[_ruler(stack) if stack.pick(0, 1) else stack.phase, profile][kept]
    stack.savetxt(path, np.c_[stack.bin, profile][kept] if table[0, 0] % 1 == 0 and table[1, 0] % 1 == 0 else table)


@template_form(".txt")
def closed_turn(stack, profile, path):
    stack.savetxt(path, np.c_[np.r_[stack.phase, 1], np.r_[profile, profile[0]]])


@template_form(".csv")
def series(stack, profile, path):
    values = pd.Series(profile, stack.pick(stack.bin, stack.phase), name=stack.pick(None, "flux", "B0329"))
    values.to_csv(path, index=stack.pick(True, False), header=stack.pick(True, False))


@template_form(".csv")
def frame(stack, profile, path):
    columns = {"phase": stack.phase, "Q": -profile / 2, "I": profile, "U": profile / 3, "V": 0 * profile}
    frames = (
        pd.DataFrame(columns),
        pd.DataFrame(np.c_[stack.phase, profile]),
        pd.DataFrame({"err": 0.1, "flux": profile}),
    )
    stack.to_csv(path, stack.pick(*frames), index=stack.pick(True, False))


@template_form(".npy")
def template_npy(stack, profile, path):
    table = np.c_[stack.phase, profile]
    records = np.rec.fromarrays(table.T, names="phase,flux")
    np.save(path, stack.pick(profile[:, None], profile[None], table, table.T, records, profile[None, None, None]))


@template_form(".npz")
def template_npz(stack, profile, path):
    np.savez(path, phase=stack.phase, **{stack.pick("profile", "y", "flux"): profile})
