"""Writing a pulse store, from files or from a simulation."""

import dataclasses
import functools
import json
import logging
import os
from typing import Any

from fastjit.engine.runner import Progress, Runner, cube_task
from fastjit.formats.core.observation import Observation
from fastjit.formats.core.stamps import PULSES
from fastjit.formats.core.watching import unchanged
from fastjit.formats.model_file import as_model, model_text
from fastjit.formats.opening import open_observation
from fastjit.formats.outputs.folder import output_folder
from fastjit.formats.simulated import open_simulation
from fastjit.formats.stores.store_writer import Extra, StoreLayout, write_block, write_metadata
from fastjit.model.model import Model
from fastjit.model.simulation import Simulation
from fastjit.model.truth import truth_of

logger = logging.getLogger(__name__)


def convert(
    observation: Any,
    output: str | os.PathLike[str],
    *,
    band: tuple[float, float] | None = None,
    all_polarisations: bool = False,
    overwrite: bool = False,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Observation:
    """Write anything that `fastjit.open` takes as a pulse store, and return that store opened.

    Only total intensity is kept unless `all_polarisations` is set, and only (low, high) MHz if `band`
    is. What is dropped is logged, and listed in the store's attribute `dropped`. An interrupted call
    resumes. `threads` and `progress` are as for `analyze`.
    """
    observation = open_observation(observation)
    layout = StoreLayout.plan(observation, observation.channels_in(band), all_polarisations)
    dropped = list(observation.cube.unread)
    if layout.summed_products and observation.cube.shape.polarisations > 1:
        dropped.append(f"all of {observation.header.polarisation} but total intensity (--all-polarisations keeps it)")
    if outside := observation.channels - layout.shape.channels:
        dropped.append(f"{outside} channels outside the band")
    store = _write(observation, layout, output, {"dropped": dropped}, {}, overwrite, threads, progress)
    logger.info("Not kept: %s.", "; ".join(dropped) or "nothing")
    return store


def simulate(
    model: Model | str | os.PathLike[str],
    output: str | os.PathLike[str] | None = None,
    *,
    pulses: int | None = None,
    channels: int | None = None,
    bins: int | None = None,
    seed: int = 0,
    overwrite: bool = False,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Observation:
    """Observe a Model, a TOML file or a preset such as "vela", with its sizes overridden by those given here.

    With an `output`, the samples and the truth behind them are written as a pulse store. Without one,
    the observation draws its samples whenever they are read; they are the same either way.
    """
    sizes: dict[str, Any] = {"pulses": pulses, "channels": channels, "bins": bins}
    model = dataclasses.replace(as_model(model), **{name: size for name, size in sizes.items() if size is not None})
    simulation = Simulation.draw(model, seed)
    observation = open_simulation(simulation)
    if output is None:
        return observation
    layout = StoreLayout.plan(observation, observation.channels_in(None), all_polarisations=False)
    # JSON has no infinity, so the fields that hold one are only in the TOML.
    fields = json.loads(json.dumps(dataclasses.asdict(model), default=float), parse_constant=lambda _: None)
    attributes = {"model": fields, "model_toml": model_text(model), "seed": seed}
    return _write(observation, layout, output, attributes, truth_of(simulation), overwrite, threads, progress)


def _write(
    observation: Observation,
    layout: StoreLayout,
    output: str | os.PathLike[str],
    attributes: dict[str, Any],
    extras: dict[str, Extra],
    overwrite: bool,
    threads: int | None,
    progress: Progress | None,
) -> Observation:
    identity = observation.identity(layout.shape, layout.first_channel, layout.summed_products, layout.block_rows)
    with (
        output_folder(output, PULSES, identity, overwrite, observation.sources) as job,
        unchanged(observation),
        Runner(threads, progress) as runner,
    ):
        write_metadata(job.staging, observation, layout, attributes, extras)
        write = functools.partial(write_block, job.staging, layout)
        runner.keep("Writing the store", [cube_task(write, observation.cube, rows) for rows in layout.blocks])
    return open_observation(output)
