"""The expected maximum of lines in a normal variable, from their upper envelope (Frazier, Powell and Dayanik)."""

import math

import numpy as np

from rsiu.kernels.base import Floats, kernel

# A line that overtakes the leader only beyond this many standard deviations adds less than 1e-16 of its slope.
_REACH = 8.0


@kernel
def expected_gains(levels: Floats, slopes: Floats) -> Floats:
    """For each row b of `slopes`: E max(levels + b Z) - max(levels), where Z is standard normal."""
    leader, gains = levels.argmax(), np.zeros(len(slopes))
    gaps, rises = np.empty(len(levels)), np.empty(len(levels))
    for row in range(len(slopes)):
        for side in (-1.0, 1.0):
            count = 0
            for line in range(len(levels)):
                gaps[count] = levels[leader] - levels[line]
                rises[count] = side * (slopes[row, line] - slopes[row, leader])
                count += gaps[count] < _REACH * rises[count]
            # Walk out from Z = 0. Gaps and rises are from the line on top, and lines that are no steeper drop out.
            while count:
                top = 0
                for line in range(1, count):
                    if gaps[line] * rises[top] < gaps[top] * rises[line]:
                        top = line
                gap, rise = gaps[top], rises[top]
                z = gap / rise
                gains[row] += rise * (math.exp(-z * z / 2) / math.sqrt(2 * math.pi) - z * math.erfc(z / 2**0.5) / 2)
                before, count = count, 0
                for line in range(before):
                    gaps[count], rises[count] = gaps[line] - gap, rises[line] - rise
                    count += rises[count] > 0 and gaps[count] < _REACH * rises[count]
    return gains
