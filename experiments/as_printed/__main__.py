"""The papers' formulas as printed, the same once corrected, and what holds by another route."""

import math
from collections.abc import Sequence
from typing import SupportsFloat

from ..common import options, table
from . import bridgeman, damico_manca_salvi, goutte_boroumand_porcher, guo_huang

PAPERS = {
    "bridgeman": bridgeman,
    "damico_manca_salvi": damico_manca_salvi,
    "goutte_boroumand_porcher": goutte_boroumand_porcher,
    "guo_huang": guo_huang,
}


def shown(value: SupportsFloat) -> float | str:
    return float(value) if math.isfinite(value) else "not finite"


def main(arguments: Sequence[str] | None = None) -> None:
    for name in options(__doc__, arguments, list(PAPERS)).only:
        paper = PAPERS[name]
        rows = [[row.label, *map(shown, (row.printed, row.corrected, row.truth)), row.source] for row in paper.rows()]
        table(paper.TITLE, ["", "printed", "corrected", "what holds", "from"], rows)


if __name__ == "__main__":
    main()
