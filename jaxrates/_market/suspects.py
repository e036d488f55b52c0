"""Values that look like slips: a spike that is gone at once, and a stretch in which nothing moves.

The thresholds pass American, Japanese and European daily and monthly yields, with 1980, 2008 and the years at zero.
"""

from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Float

SUSPECT = "Suspect data:"

_LEAST_SPIKE, _SPIKE_OVER_MOVES, _AROUND = 0.004, 6, 12
_RATIO = 4
"""At either end of a series nothing undoes a move, so it must look like a misplaced decimal point."""
_LOW = 0.005
"""A bill may be pegged below this for years."""
_MOST_NAMED = 3


def suspects(
    names: Sequence[str],
    tenors: Sequence[float],
    values: Float[np.ndarray, "dates series"],
    years: np.ndarray,
    when: Callable[[int], str],
) -> list[str]:
    """A sentence for each series that has any. `years` has the time of each row, and `when` names it."""
    sentences = []
    for column, name in enumerate(names):
        rows = np.flatnonzero(~np.isnan(values[:, column]))
        series = values[rows, column]
        spikes = [f"{series[n]:.2%} {when(int(rows[n]))}" for n in _spikes(series, years[rows])]
        if spikes:
            more = f", and {len(spikes) - _MOST_NAMED} more" * (len(spikes) > _MOST_NAMED)
            sentences.append(f"{SUSPECT} {name} is {', '.join(spikes[:_MOST_NAMED])}{more}, far from its neighbours.")
        for first, last in _stale(series, years[rows])[:_MOST_NAMED]:
            if abs(series[first]) >= _LOW or tenors[column] >= 2:
                start, end = (when(int(rows[n])).partition(" ")[2] for n in (first, last))
                sentences.append(f"{SUSPECT} {name} stays at {series[first]:.2%} from {start} to {end}.")
    return [f"{sentence} It is used as it stands: check the source." for sentence in sentences]


def _spikes(series: np.ndarray, years: np.ndarray) -> list[int]:
    if len(series) < 8:
        return []
    moves, spikes = np.diff(series), []
    sizes = abs(moves)

    def stands_out(size: float, *own: int) -> bool:
        """Against the second largest of the moves around it, since another slip may be among them."""
        near = [n for n in range(max(own[0] - _AROUND, 0), min(own[-1] + _AROUND + 1, len(moves))) if n not in own]
        return size > max(_LEAST_SPIKE, _SPIKE_OVER_MOVES * np.sort(sizes[near])[-3 if len(near) > 12 else -1])

    is_large = sizes > max(_LEAST_SPIKE, 3 * np.median(sizes))
    for width in (1, 2):
        for n in np.flatnonzero(is_large[:-width] & is_large[width:] & (moves[:-width] * moves[width:] < 0)).tolist():
            size = min(sizes[n], sizes[n + width])
            # A crisis can come and go within a year.
            low, high = np.sort(abs(series[n : n + 2]))
            is_brief = years[n + 1] - years[n] < 0.4 or high > 2 * _RATIO * low
            if is_brief and size > 0.6 * max(sizes[n], sizes[n + width]) and stands_out(size, n, n + width):
                spikes += range(n + 1, n + 1 + width) if not {n, n + 1, n + 2} & set(spikes) else ()
    # Some series jump by nature, as the parameters of a fitted curve do.
    if len(spikes) > 3 and (sizes >= np.median(sizes[spikes])).sum() > 3 * len(spikes):
        return []
    for end, inner, move in ((0, 1, 0), (len(series) - 1, len(series) - 2, len(moves) - 1)):
        outer, beside = abs(series[end]), abs(series[inner])
        is_slip = outer > _RATIO * beside or (beside > _RATIO * outer and sizes[move] > 0.02)
        spikes += [end] * bool(is_slip and inner not in spikes and stands_out(sizes[move], move))
    return sorted(spikes)


def _stale(series: np.ndarray, years: np.ndarray) -> list[tuple[int, int]]:
    """The first and the last position of each: a year of months or weeks, half a year of days, or six years."""
    edges = np.flatnonzero(np.diff(series, prepend=np.nan, append=np.nan) != 0)
    first, last = edges[:-1], edges[1:] - 1
    counts, spans = last - first + 1, years[last] - years[first]
    is_stale = (
        ((counts >= 12) & (spans >= 0.9)) | ((counts >= 120) & (spans >= 0.45)) | ((counts >= 6) & (spans >= 4.9))
    )
    return list(zip(first[is_stale].tolist(), last[is_stale].tolist(), strict=True))
