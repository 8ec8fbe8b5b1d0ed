"""The cascades that a check looks at, when all of them would take too long."""

import numpy as np

from dmpframe.engine.observation.evidence import Evidence
from dmpframe.errors import counted


def shuffled_cascades(evidence: Evidence, rng: np.random.Generator) -> np.ndarray:
    """All cascades in a random order, so that the first few are a sample.

    They are first sorted by a hash of what was seen of them. So their names and the order in
    which they were given do not matter.
    """
    return rng.permutation(np.lexsort((evidence.starts, evidence._hashes())))


def sample_note(used: int, count: int) -> str:
    """A sentence to append to a remark, if some cascades were left out."""
    if used == count:
        return ""
    return f" This is from a sample of {used:,} of the {counted(count, 'cascade')}."
