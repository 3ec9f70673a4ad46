"""A building of nine rooms, which warm each other. A second of its time stands for ten minutes."""

from functools import partial

import numpy as np

from ..arrays import Floats
from ..config import schema
from .robots import STRENGTH, Fault

_STEP = 20_000_000  # Nanoseconds.
_SIDE = 3  # Floors, and rooms on each.
_RADIATOR, _FURNITURE, _DRAUGHT, _WEATHER = 0.25, 3.0, 0.5, 3.0  # Time constants, in seconds.
_CAPACITY, _TO_FURNITURE = 0.5, 0.04  # Of a room's air in kJ/K, and in kW/K.
_HOLD = 2.0  # Seconds for which a heater's timer keeps a setting, on average.
_MOST_POWER, _DRAUGHTS = 2.0, 0.04  # kW.
_SENSOR_NOISE = 0.01  # K.


class Building:
    """Rooms 1 to 3 are the ground floor, and so on up. Timers set the heaters at random.

    Each room's air takes heat from its radiator, its furniture, the rooms beside, above and below
    it, and the outside. People and draughts disturb each room by itself.
    """

    def __init__(self, seed: int = 0) -> None:
        count, layout = _SIDE**2, np.random.default_rng(0)
        self.rooms = [f"room{number + 1}" for number in range(count)]
        self.heaters = [f"heat{number + 1}" for number in range(count)]
        places = np.transpose(np.divmod(np.arange(count), _SIDE))
        touching = np.abs(places - places[:, None]).sum(axis=2) == 1
        walls = np.triu(touching * layout.uniform(0.08, 0.14, touching.shape))
        self._walls, self._outside = walls + walls.T, layout.uniform(0.12, 0.2, count)
        self._losses = self._walls.sum(axis=1) + self._outside
        self._strength, self._offsets, self._sun = np.ones(count), np.zeros(count), np.zeros(1)
        self._rng, self._steps = np.random.default_rng(seed), 0
        self.powers = np.full(count, _MOST_POWER / 2)
        """What the heaters are told to give, in kW."""
        self.outdoor = 10.0
        """In °C."""
        self._radiators, self._wandering = self.powers.copy(), np.zeros(count + 2)
        self._air = self.outdoor + np.linalg.solve(np.diag(self._losses) - self._walls, self.powers)
        self._furniture = self._air.copy()

    @property
    def gains(self) -> dict[str, dict[str, float]]:
        """The true gain of each link, by room and source."""
        found = {}
        for index, room in enumerate(self.rooms):
            own = {self.heaters[index]: self._strength[index], "outdoor": self._outside[index]}
            own |= {n: wall for n, wall in zip(self.rooms, self._walls[index], strict=True) if wall}
            found[room] = {name: float(each / self._losses[index]) for name, each in own.items()}
        return found

    @property
    def faults(self) -> dict[str, Fault]:
        """What can be done to it while it runs."""
        sun = "The spread, in kW, of a sun that warms all the rooms and that nothing measures."
        found = {"sun": Fault(0.0, sun, schema.number(0, 10), partial(self._sun.put, 0))}
        for index, (heater, room) in enumerate(zip(self.heaters, self.rooms, strict=True)):
            weaken, mislead = partial(self._strength.put, index), partial(self._offsets.put, index)
            found[f"strength.{heater}"] = Fault(
                1.0, "The heater's share of its power.", STRENGTH, weaken
            )
            found[f"offset.{room}"] = Fault(
                0.0, "Its sensor's error, in K.", schema.number(-50, 50), mislead
            )
        return found

    def run_until(self, stamp: int) -> None:
        """Advance to a time in nanoseconds."""
        step, rng = _STEP / 1e9, self._rng
        constants = np.append(np.full(len(self.rooms) + 1, _DRAUGHT), _WEATHER)
        while self._steps < stamp // _STEP:
            self._steps += 1
            kicks = np.sqrt(2 * step / constants) * rng.standard_normal(len(constants))
            self._wandering += kicks - step / constants * self._wandering
            draughts, (sun, weather) = np.split(self._wandering, [-2])
            self.outdoor += step / _RADIATOR * (10 + 3 * weather - self.outdoor)
            self._radiators += step / _RADIATOR * (self._strength * self.powers - self._radiators)
            stored = self._air - self._furniture
            flows = (
                self._radiators + _DRAUGHTS * draughts + self._sun * sun - _TO_FURNITURE * stored
            )
            flows += (
                self._walls @ self._air + self._outside * self.outdoor - self._losses * self._air
            )
            self._air += step / _CAPACITY * flows
            self._furniture += step / _FURNITURE * stored

    def switch_heaters(self, seconds: float) -> None:
        """Let the timers act for so long."""
        switched = self._rng.random(len(self.powers)) < seconds / _HOLD
        settings = self._rng.uniform(0, _MOST_POWER, len(self.powers))
        self.powers = np.where(switched, settings, self.powers)

    def read_rooms(self) -> Floats:
        """Return what the rooms' sensors say, in °C."""
        return self._air + self._offsets + self._rng.normal(0, _SENSOR_NOISE, len(self._air))
