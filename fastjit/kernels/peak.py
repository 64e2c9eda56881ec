"""The global peak of a cross-correlation C(θ) = Σ Re(X[k] exp(ikθ)), given its harmonics X.

One small FFT samples C on a grid. The highest grid peak is refined, and then every other one that a
bound on the interpolation error cannot rule out. A lane's answer never depends on its neighbours.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastjit.kernels.compiler import LANES, helper
from fastjit.kernels.fft import FourierPlan, fourier_tile, fourier_transform, plan_fourier, slot
from fastjit.kernels.lanes import (
    Tile,
    Vector,
    any_lane,
    conjugate,
    entry,
    lane_of,
    load,
    load_complex,
    make_complex,
    maximum,
    minimum,
    new_tile,
    repeat,
    store_complex,
    where,
    with_lane,
)

_LOWEST = -3e38
_MAX_STEPS = 30  # enough for bisection alone
_TOLERANCE = 2e-3  # of a grid cell; Newton's error after a step this small is about its square


class Search(NamedTuple):
    """Tables and scratch space for the peaks of one tile. Each thread needs its own."""

    harmonics: int
    plan: FourierPlan  # of half as many points as the grid, because C is real
    place: NDArray[np.int64]  # the vector that holds grid point m − 1, for m = 0 … points + 1
    phasors: NDArray[np.complex64]  # exp(iθ) at each grid point
    packing: NDArray[np.complex64]
    sag: NDArray[np.float32]  # how far a unit harmonic can lift a peak above the nearest grid point
    grid: Tile
    cross: Tile  # X, which the caller fills from harmonic 1 up


def new_search(points: int, harmonics: int) -> Search:
    """Prepare a search over `harmonics` harmonics on a grid of `points`, a power of two from 64."""
    half = points // 2
    plan = plan_fourier(half)
    point = np.arange(-1, points + 1) % points
    place = 2 * plan.position[-(point // 2) % half] + point % 2  # a forward FFT read backwards is an inverse
    phasors = np.exp(2j * np.pi * np.arange(points) / points)
    packing = (0.5 + 0.5j * phasors[:half]).astype(np.complex64)
    k = np.arange(harmonics + 1)
    sag = np.where(k < half, 0.5 * (np.pi * k / points) ** 2, 1).astype(np.float32)
    grid, cross = fourier_tile(half), new_tile(2 * harmonics + 2)
    return Search(harmonics, plan, place, phasors.astype(np.complex64), packing, sag, grid, cross)


@helper
def _sample_grid(search: Search) -> Vector:
    """Fill the grid, and return the most by which a peak can exceed its best grid point."""
    half, grid, cross = search.plan.size, search.grid, search.cross
    store_complex(grid, 0, repeat(0j))
    for k in range(1, half // 2 + 1):
        low = load_complex(cross, k) if k <= search.harmonics else repeat(0j)
        high = conjugate(load_complex(cross, half - k)) if half - k <= search.harmonics else repeat(0j)
        mixed = (low - high) * entry(search.packing, k)
        store_complex(grid, slot(k), high + mixed)
        store_complex(grid, slot(half - k), conjugate(low - mixed))
    fourier_transform(grid, search.plan)
    slack = repeat(0.0)
    for k in range(1, search.harmonics + 1):
        real, imag = abs(load_complex(cross, k).real), abs(load_complex(cross, k).imag)
        slack += (maximum(real, imag) + 0.4143 * minimum(real, imag)) * entry(search.sag, k)  # ≥ |X|
    return slack


@helper
def _highest_below(search: Search, ceiling: Vector) -> tuple[Vector, Vector, Vector]:
    """The height and index of the highest grid peak below `ceiling`, and the height of the next."""
    best, runner_up, best_point, point = repeat(_LOWEST), repeat(_LOWEST), repeat(0.0), repeat(0.0)
    before, here = load(search.grid, search.place[0]), load(search.grid, search.place[1])
    for index in range(2, search.place.size):
        after = load(search.grid, entry(search.place, index))
        height = where((here >= maximum(before, after)) & (here < ceiling), here, _LOWEST)
        runner_up = maximum(runner_up, minimum(height, best))
        best_point = where(height > best, point, best_point)
        best = maximum(height, best)
        before, here, point = here, after, point + 1.0
    return best, best_point, runner_up


@helper
def _around(search: Search, point: Vector) -> tuple[Vector, Vector]:
    """exp(iθ) at a grid point, and the offset in cells of the top of the parabola through it."""
    before = here = after = real = imag = repeat(0.0)
    for lane in range(LANES):
        index = int(lane_of(point, lane))
        before = with_lane(before, lane, entry(search.grid, entry(search.place, index) * LANES + lane))
        here = with_lane(here, lane, entry(search.grid, entry(search.place, index + 1) * LANES + lane))
        after = with_lane(after, lane, entry(search.grid, entry(search.place, index + 2) * LANES + lane))
        real = with_lane(real, lane, entry(search.phasors, index).real)
        imag = with_lane(imag, lane, entry(search.phasors, index).imag)
    bend = (here - before) + (here - after)
    return make_complex(real, imag), where(bend > 0.0, 0.5 * (after - before) / bend, 0.0)


@helper
def _turn(phasor: Vector, angle: Vector) -> Vector:
    """phasor · exp(i angle), for an angle of at most 2π / 64."""
    square = angle * angle
    cosine_less_one = square * (square * (1 / 24) - 0.5)
    sine = angle + angle * square * (square * (1 / 120) - 1 / 6)
    return phasor + phasor * make_complex(cosine_less_one, sine)


@helper
def _evaluate(cross: Tile, harmonics: int, step: Vector) -> tuple[Vector, Vector, Vector]:
    """C, C′ and −C″ where exp(iθ) is `step`."""
    height = slope = curvature = order = repeat(0.0)
    phasor = step
    for k in range(1, harmonics + 1):
        term = load_complex(cross, k) * phasor
        order += 1.0
        height += term.real
        slope -= order * term.imag
        curvature += order * order * term.real
        phasor *= step
    return height, slope, curvature


@helper
def _refine(search: Search, point: Vector, active: Vector) -> tuple[Vector, Vector, Vector, Vector]:
    """Newton's method within a cell of a grid point, with bisection wherever it would stray."""
    cell = np.pi / search.plan.size
    phasor, offset = _around(search, point)
    offset, low, high = offset * cell, repeat(-cell), repeat(cell)
    top, sharpness = repeat(_LOWEST), repeat(0.0)
    for _ in range(_MAX_STEPS):
        height, slope, curvature = _evaluate(search.cross, search.harmonics, _turn(phasor, offset))
        low, high = where(slope > 0.0, offset, low), where(slope > 0.0, high, offset)
        newton = offset + slope / curvature
        trusted = (curvature > 0.0) & (newton >= low) & (high >= newton)
        step = where(trusted, newton, 0.5 * (low + high)) - offset
        top = where(active, height + 0.5 * slope * step, top)
        sharpness = where(active, curvature, sharpness)
        offset = where(active, offset + step, offset)
        active &= abs(step) > where(trusted, _TOLERANCE * cell, 1e-6 * cell)
        if not any_lane(active):
            break
    return top, sharpness, offset, _turn(phasor, offset)


@helper
def find_peak(search: Search) -> tuple[Vector, Vector, Vector, Vector, Vector]:
    """Return C, −C″, a grid point, the offset from it in radians, and exp(iθ), all at the peak.

    C is 0 where the cross-correlation is nowhere positive.
    """
    slack = _sample_grid(search)
    best = sharpness = point = offset = real = imag = repeat(0.0)
    ceiling = repeat(np.inf)
    while True:
        ceiling, candidate, runner_up = _highest_below(search, ceiling)
        height, curvature, shift, phasor = _refine(search, candidate, ceiling + slack > best)
        higher = height > best
        best, sharpness = where(higher, height, best), where(higher, curvature, sharpness)
        point, offset = where(higher, candidate, point), where(higher, shift, offset)
        real, imag = where(higher, phasor.real, real), where(higher, phasor.imag, imag)
        if not any_lane(runner_up + slack > best):
            return best, sharpness, point, offset, make_complex(real, imag)
