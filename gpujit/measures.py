"""The four measures for fronts of segments (Babu & Girish 2025, section 5.3), in the instance's own units."""

import math
from typing import Any

import numpy as np
import numpy.typing as npt

from gpujit.errors import InputError, show
from gpujit.front import Front
from gpujit.model.numbers import real_argument, whole_argument

__all__ = ["distribution", "diversity", "hausdorff_distance", "hypervolume"]


def _ends(front: Front) -> Any:
    """Return an array indexed by segment, then by end, then by (makespan, cost)."""
    if not isinstance(front, Front) or not front.segments:
        raise InputError(f"Expected a front with a segment or more, not {show(front)}.")
    return np.array([(segment.makespan, segment.cost) for segment in front.segments], float).transpose(0, 2, 1)


def _staircase(points: Any) -> Any:
    """Return the points that no other dominates, as segments without length."""
    try:
        array = np.array(points, float)
    except (ValueError, TypeError):
        array = np.array(np.nan)
    if array.size and (array.ndim != 2 or array.shape[1] != 2 or not np.isfinite(array).all()):
        raise InputError(f"Expected a front, or points (makespan, cost) of finite numbers, not {show(points)}.")
    array = np.unique(array.reshape(-1, 2), axis=0)
    return array[array[:, 1] <= np.minimum.accumulate(array[:, 1])][:, None].repeat(2, axis=1)


def hypervolume(front: Front | npt.ArrayLike, reference: tuple[float, float]) -> float:
    """Return the area that a front, or points (makespan, cost), dominate up to the reference point. More is better."""
    if not hasattr(reference, "__len__") or len(reference) != 2:
        raise InputError(f"The reference point is {show(reference)}. It must be (makespan, cost).")
    edge, ceiling = (real_argument("The reference point", value) for value in reference)
    given: Any = front if not isinstance(front, Front) or front.segments else []
    ends, area = (_ends(given) if isinstance(given, Front) else _staircase(given)).tolist(), 0.0
    if not ends:
        return 0.0
    for ((left, high), (right, low)), following in zip(ends, [each[0][0] for each in ends[1:]] + [edge], strict=True):
        area += max(0, min(following, edge) - right) * max(0, ceiling - low)
        if left < right and low < ceiling:
            slope = (high - low) / (right - left)
            first, last = left if high <= ceiling else left + (high - ceiling) / slope, min(right, edge)
            area += max(0, last - first) * (ceiling - high + slope * ((first + last) / 2 - left))
    return area


def _sample(front: Front, count: int) -> Any:
    """Return the segments' ends, and about `count` points between them, evenly spaced in makespan."""
    ends = _ends(front)
    widths = ends[:, 1, 0] - ends[:, 0, 0]
    counts = 1 + np.ceil(count * widths / (widths.sum() or 1)).astype(int)
    return np.unique(np.concatenate([np.linspace(a, b, k) for (a, b), k in zip(ends, counts, strict=True)]), axis=0)


def hausdorff_distance(front: Front, reference: Front, points: int = 1000) -> float:
    """Return the larger of the mean distance from the front to the reference front, and that back. Less is better."""
    a, b = (_sample(each, whole_argument("points", points, 1, 100_000)) for each in (front, reference))
    return max(float(np.mean([np.hypot(*(to - point).T).min() for point in start])) for start, to in ((a, b), (b, a)))


def diversity(front: Front) -> float:
    """Return Zitzler's M3: the square root of the summed extents in makespan and in cost. More is better."""
    ends = _ends(front)
    return math.sqrt(np.abs(ends[-1, 1] - ends[0, 0]).sum())


def distribution(front: Front, reference: Front) -> float:
    """Return how uneven the gaps between pieces are, with the distances to the reference front's two ends.

    Less is better.
    """
    ends, outer = _ends(front), _ends(reference)
    gaps = np.abs(ends[1:, 0] - ends[:-1, 1])
    missed = np.abs(ends[0, 0] - outer[0, 0]) + np.abs(ends[-1, 1] - outer[-1, 1])
    uneven = np.abs(gaps - gaps.sum(axis=0) / max(1, len(gaps))).sum(axis=0)
    return max(
        float(top / bottom) if bottom else 0.0
        for top, bottom in zip(missed + uneven, missed + gaps.sum(axis=0), strict=True)
    )
