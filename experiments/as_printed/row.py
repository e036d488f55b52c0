"""One difference from a paper."""

from typing import NamedTuple, SupportsFloat


class Row(NamedTuple):
    label: str
    printed: SupportsFloat
    corrected: SupportsFloat
    """The paper's formula once mended, computed without jaxrates."""
    truth: SupportsFloat
    source: str
    """Where `truth` comes from."""
    tolerance: float = 1e-9
    """How far `corrected` may be from `truth`, relatively. Series and grids need more than rounding."""
