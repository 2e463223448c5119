"""Numbers that were written for a gap, such as −9999."""

import re

import numpy as np

_LIKE_A_CODE = re.compile(r"-?(9{2,}|9+\.9+|3276[78]|65535|2147483648|.*e\+[23]\d)|-1|-[1-9]00+")
_LEAST_VALUES = 12


def suspects(values: np.ndarray) -> list[float]:
    """Return each end of the values that stands apart as a code would."""
    found = []
    for end in {values.min(), values.max()} if len(values) >= _LEAST_VALUES else ():
        count = int(np.count_nonzero(values == end))
        looks_like_one = _LIKE_A_CODE.fullmatch(f"{end:.10g}")
        least = 3 if not looks_like_one else 1 if abs(end) >= 99 else 2
        if len(values) - count < _LEAST_VALUES - 2 or count < least or not end:
            continue
        rest = values[values != end] / 4  # a quarter: no difference can overflow
        distance, width = np.abs(rest - end / 4).min(), np.ptp(rest)
        if distance > width / 2 if looks_like_one else distance / 5 > width:
            low, high = np.quantile(rest, [0.02, 0.98])
            if 0 < high - low < distance / 1.5:
                found.append(float(end))
    return sorted(found)
