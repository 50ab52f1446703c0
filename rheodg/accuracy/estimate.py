"""The error that is left in the last of a series of ever finer results."""

import numpy as np

MEMORY = 3  # earlier results that count
# The doubt is the factor by which the changes fall from one result to the next. These two, and `SAFETY` in
# `levels`, are fitted to exact solutions, as in benchmarks/accuracy.py.
LEAST_DOUBT, WARINESS = 0.1, 8


def remaining_error(resolutions: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For values [result, quantity]. Infinite for a single result.

    Each earlier result says what is left if the error is inversely proportional to the resolution, as the
    stress's is at a re-entrant corner. Two results may agree by chance, or as an odd degree adds nothing to
    an even flow, so the largest of these counts. Only where the changes fall fast are the older ones
    discounted, and where they do not fall at all the convergence may be slower still.
    """
    if len(values) < 2:
        return np.full(values.shape[1], np.inf)
    finer, values = resolutions[-1 - MEMORY :, None], values[-1 - MEMORY :]
    slopes = np.abs(np.diff(values, axis=0)) / np.diff(np.log(finer), axis=0)
    with np.errstate(all="ignore"):
        falls = [(slopes[-1] / slopes[-1 - age]) ** (1 / age) for age in range(1, len(slopes))]
    doubt = np.maximum(np.fmin.reduce([np.ones(values.shape[1]), *falls]), LEAST_DOUBT)
    ages = np.arange(len(slopes))[::-1, None]
    left = np.abs(values[-1] - values[:-1]) / (finer[-1] / finer[:-1] - 1) * doubt**ages
    return np.maximum((1 + WARINESS * doubt) * left[-2:].max(axis=0), left[0])
