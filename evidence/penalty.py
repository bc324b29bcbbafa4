"""Penalties: the nats by which a blur or a kind of noise must win, since it could imitate a scene."""

from ..imaging import Periodogram

# A scene misfits most at its lowest frequencies, which a small crop has too: it counts as this much larger.
_MISFIT_OF_SMALL_DATA = 5000


def penalty(handicap: float, data: Periodogram) -> float:
    """The penalty for a `handicap` in nats per degree of freedom. It depends on the data's size alone."""
    return handicap * (data.freedom + _MISFIT_OF_SMALL_DATA)
