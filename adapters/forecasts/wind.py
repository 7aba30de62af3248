"""A turbine's power from the wind at two heights."""

import math

import numpy as np

from config.devices.renewable import Renewable
from optimizer.arrays import Reals

LOW_M, HIGH_M = 10, 80


def turbine_kw(turbine: Renewable, low_m_per_s: Reals, high_m_per_s: Reals) -> Reals:
    """Wind rises with the logarithm of the height. NaN where either speed is."""
    assert turbine.power_curve is not None
    assert turbine.hub_height_m is not None
    share = math.log(turbine.hub_height_m / LOW_M) / math.log(HIGH_M / LOW_M)
    speeds, kws = np.array(turbine.power_curve).T
    kw = np.interp(low_m_per_s + share * (high_m_per_s - low_m_per_s), speeds, kws, left=0, right=0)
    return np.minimum(kw, turbine.rated_kw)
