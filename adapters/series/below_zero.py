"""Measured load and PV output cannot be negative, yet histories hold such values."""

import logging
from pathlib import Path

import numpy as np

from adapters.series.series import moment
from config.errors import InputError
from optimizer.arrays import Reals

log = logging.getLogger(__name__)

# Standby and meter errors reach this share of the highest power below zero. Anything lower is a logger's marker,
# unless it fills more than the next share of the steps: then the sign is wrong.
STANDBY, MOST_MARKED = 0.05, 0.1


def not_below_zero(path: Path, name: str, starts: Reals, kw: Reals) -> Reals:
    """Zero for standby, and NaN for a marker."""
    marked = kw < -STANDBY * np.nanmax(kw, initial=0)
    if marked.any():
        where = f"is below zero in {marked.sum()} steps, first at {moment(starts[marked.argmax()]):%Y-%m-%d %H:%M} UTC"
        if marked.sum() > MOST_MARKED * (~np.isnan(kw)).sum():
            raise InputError(path, name, f"{where}; load and PV output must both be positive")
        log.warning("%s: %s %s; they count as missing", path, name, where)
    return np.where(marked, np.nan, np.maximum(kw, 0))
