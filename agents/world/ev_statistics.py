"""How people charge in the Netherlands.

The figures are ElaadNL's, as redistributed by the EV2Gym project. The two `*_scatter` values are
ours: each was chosen so that sessions drawn by `ev_sessions` best follow the typical values.
"""

from dataclasses import dataclass
from math import nan

PERCENTILES = (0, 5, 10, 20, 25, 30, 40, 50, 60, 70, 75, 80, 90, 95, 99, 100)


@dataclass(frozen=True)
class ChargingStatistics:
    """One kind of charger.

    Attributes:
        weekday_arrivals: Percent of sessions that begin in each hour of the day.
        weekend_arrivals: The same, or None if nobody comes.
        stay_hours: The stay at each of PERCENTILES.
        energy_kwh: The energy at each of PERCENTILES.
        typical_stay_hours: By hour of arrival; nan where too few arrive to tell.
        typical_energy_kwh: Likewise.
    """

    weekday_arrivals: tuple[float, ...]
    weekend_arrivals: tuple[float, ...] | None
    stay_hours: tuple[float, ...]
    energy_kwh: tuple[float, ...]
    typical_stay_hours: tuple[float, ...]
    typical_energy_kwh: tuple[float, ...]
    stay_scatter: float
    energy_scatter: float


# fmt: off
STATISTICS = {
    "private": ChargingStatistics(
        weekday_arrivals=(
            2.13, 0.53, 0.21, 0.12, 0.11, 0.08, 0.17, 0.57, 1.38, 1.13, 1.13, 1.54,
            2.18, 2.23, 2.68, 3.65, 5.68, 12.15, 17.02, 11.54, 9.1, 8.93, 9.12, 6.62),
        weekend_arrivals=(
            4.08, 2.03, 0.77, 0.32, 0.21, 0.13, 0.13, 0.37, 0.91, 1.69, 3.04, 4.8,
            6.03, 6.17, 6.16, 6.9, 8.76, 10.21, 7.87, 6.51, 6.76, 6.22, 5.78, 4.14),
        stay_hours=(
            0, 1, 1.5, 3.1, 4.2, 6.5, 9.5, 11, 12.5, 13.8, 14.6, 15.7, 20.3, 29.3, 56.5, 72),
        energy_kwh=(
            0, 1.8, 3.3, 6.6, 8.2, 10.1, 14.6, 19.4, 24.9, 31.9, 35.8, 40.4, 51.4, 59.6, 73.4,
            99.9),
        typical_stay_hours=(
            9.1, 8.9, 7.2, 5.7, 4.7, 4.3, 4.6, 4.5, 3.2, 3.5, 3.4, 3.8,
            4.2, 4.7, 7.0, 14.9, 15.3, 14.7, 13.8, 13.0, 12.2, 11.2, 10.2, 9.6),
        typical_energy_kwh=(
            31.4, 32.5, 28.0, 24.8, 21.3, 21.5, 21.1, 18.1, 13.3, 14.5, 14.6, 14.8,
            15.5, 16.2, 17.9, 19.5, 21.9, 22.4, 24.7, 27.4, 29.1, 29.1, 30.2, 30.8),
        stay_scatter=1.2,
        energy_scatter=0.8,
    ),
    "public": ChargingStatistics(
        weekday_arrivals=(
            0.98, 0.45, 0.24, 0.16, 0.16, 0.22, 0.73, 3.23, 7.86, 7.72, 5.11, 4.66,
            5.35, 5.35, 5.02, 5.12, 5.66, 8.34, 10.91, 8.06, 5.05, 3.96, 3.37, 2.28),
        weekend_arrivals=(
            2.04, 1.24, 0.64, 0.37, 0.28, 0.25, 0.29, 0.65, 1.73, 3.73, 5.66, 7,
            7.88, 8.2, 8.46, 8.29, 7.98, 8.02, 7.33, 5.76, 4.87, 3.93, 3.14, 2.25),
        stay_hours=(
            0, 0.3, 0.6, 1.3, 1.7, 2.1, 3, 4.4, 7.4, 10.4, 12.1, 13.5, 17.1, 21.7, 44.9, 72),
        energy_kwh=(
            0, 0.6, 1.6, 3.4, 4.2, 4.9, 6.2, 7.2, 8.6, 11.3, 13.8, 17.2, 29, 41.6, 63.6, 99.8),
        typical_stay_hours=(
            10.0, 9.9, 9.5, 8.4, 6.8, 5.6, 5.2, 5.2, 4.9, 4.0, 3.0, 2.8,
            3.0, 3.0, 3.0, 3.5, 4.7, 10.9, 12.4, 11.7, 11.3, 11.1, 10.5, 10.1),
        typical_energy_kwh=(
            20.9, 21.2, 21.4, 21.3, 20.1, 20.0, 18.9, 15.9, 13.0, 12.5, 12.7, 12.8,
            12.9, 13.2, 14.2, 15.5, 16.5, 16.5, 16.5, 17.7, 19.1, 20.4, 20.4, 20.5),
        stay_scatter=1.5,
        energy_scatter=1.2,
    ),
    "workplace": ChargingStatistics(
        weekday_arrivals=(
            0.03, 0, 0, 0.01, 0.13, 1.43, 4.33, 14.26, 26.66, 18.07, 7.73, 4.94,
            5.4, 5.28, 3.99, 3.04, 2.04, 1.02, 0.58, 0.5, 0.3, 0.14, 0.08, 0.04),
        weekend_arrivals=None,
        stay_hours=(0, 0.6, 1.2, 2, 2.5, 2.9, 3.8, 4.9, 6.5, 8, 8.5, 8.8, 9.8, 13.2, 46.4, 72),
        energy_kwh=(
            0, 1.4, 2.7, 4.7, 5.4, 6.2, 7.4, 8.8, 10.9, 14.4, 16.7, 19.2, 26.1, 31.9, 48.2, 95.7),
        typical_stay_hours=(
            nan, nan, nan, nan, nan, 8.2, 8.5, 8.4, 7.8, 6.2, 4.8, 4.0,
            3.7, 3.2, 2.6, 2.2, 2.1, 2.6, 2.5, nan, nan, nan, nan, nan),
        typical_energy_kwh=(
            nan, nan, nan, nan, nan, 12.2, 12.9, 13.4, 15.5, 14.8, 14.6, 14.3,
            14.8, 13.8, 12.6, 12.4, 11.5, 13.9, 12.4, nan, nan, nan, nan, nan),
        stay_scatter=1.0,
        energy_scatter=0.9,
    ),
}
# fmt: on
