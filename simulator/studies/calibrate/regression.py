"""The plain regression that a calibration is held against."""

import numpy as np
import pandas as pd

from feederlab.core.arrays import Floats
from feederlab.core.clock import Clock

_KNOTS_C = np.array([0.0, 5.0, 10.0, 15.0, 20.0])
_SATURDAY = 5


def fitted_by(columns: Floats, measured: Floats) -> Floats:
    """Return the least-squares fit in every row, from the rows in which `measured` is known."""
    is_known = np.isfinite(measured)
    return np.asarray(columns @ np.linalg.lstsq(columns[is_known], measured[is_known], 1e-9)[0])


def hour_columns(clock: Clock) -> Floats:
    """Return a column for each hour of a weekday, and of the weekend."""
    local = clock.local_times()
    return np.asarray(np.eye(48)[local.hour + 24 * (local.dayofweek >= _SATURDAY)])


def regression(measured: Floats, clock: Clock, outside_c: Floats, sun: Floats) -> Floats:
    """Predict every hour from its time, the temperature and its 24-hour mean, and the sun."""
    columns = [hour_columns(clock), sun[:, None]]
    for celsius in (outside_c, pd.Series(outside_c).rolling(24, 1).mean().to_numpy()):
        columns += [celsius[:, None], np.maximum(_KNOTS_C - celsius[:, None], 0.0)]
    return fitted_by(np.hstack(columns), measured)
