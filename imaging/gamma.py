"""The curve by which a photograph's values encode light."""

from typing import NamedTuple

import numpy as np

#: IEC 61966-2-1: sRGB is a straight line up to this value, and then a power of the shifted value.
_KNEE, _SLOPE, _SHIFT, _POWER = 0.04045, 12.92, 0.055, 2.4
#: White is the first of these that the data exceed by no more than noise or sharpening would.
_WHITES, _OVERSHOOT = (1.0, 255.0, 65535.0), 1.5


class Gamma(NamedTuple):
    """``light = white * (value / white)^power``, or the sRGB curve if `power` is None. Both keep the sign."""

    power: float | None
    white: float

    def __repr__(self) -> str:
        return "sRGB" if self.power is None else f"gamma {self.power:g}"

    def up_to(self, peak: float) -> "Gamma":
        """The same curve for data whose largest magnitude is `peak`."""
        return self._replace(white=next((one for one in _WHITES if peak <= _OVERSHOOT * one), float(peak)))

    def decode(self, values: np.ndarray) -> np.ndarray:
        unit = np.abs(values) / self.white
        if self.power is None:
            unit = np.where(unit <= _KNEE, unit / _SLOPE, ((unit + _SHIFT) / (1 + _SHIFT)) ** _POWER)
        return np.sign(values) * self.white * unit ** (self.power or 1.0)

    def encode(self, light: np.ndarray) -> np.ndarray:
        unit = np.abs(light) / self.white
        if self.power is None:
            unit = np.where(
                unit <= _KNEE / _SLOPE, unit * _SLOPE, (1 + _SHIFT) * unit ** (1 / _POWER) - _SHIFT
            )
        return np.sign(light) * self.white * unit ** (1 / (self.power or 1.0))
