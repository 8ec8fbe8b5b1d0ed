"""Why a search ended."""

import dmpframe


def verdict(slope: float, tolerance: float, iterations: int, limit: int) -> dmpframe.Stop:
    """Only a small projected gradient counts as convergence: a value may stall anywhere."""
    if slope <= tolerance:
        reason = f"the projected gradient fell below {tolerance:g}"
    elif iterations >= limit:
        reason = f"the limit of {limit} iterations came at a gradient of {slope:.2g}"
    else:
        reason = f"the search stalled at a gradient of {slope:.2g}"
    return dmpframe.Stop(slope <= tolerance, reason, iterations)
