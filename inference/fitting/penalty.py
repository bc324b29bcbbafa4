"""What fitting needs to know of the prior over models, so that it can spare work on candidates far behind."""

from collections.abc import Sequence

import numpy as np

from ...imaging import Periodogram
from ...models import Candidate
from .fit import Fit


class Penalty:
    """The nats by which log priors are lowered. This base lowers none: see `evidence.penalty`."""

    def of_model(self, candidate: Candidate, data: Periodogram) -> float:
        """The penalty on the candidate's model, as far as it is known before fitting."""
        return 0.0

    def to_overcome(self, candidate: Candidate, data: Periodogram) -> float:
        """By how much the candidate must beat the models without a penalty to affect the ranking."""
        return 0.0

    def of_fits(self, fits: Sequence[Fit], data: Periodogram) -> np.ndarray:
        """Each candidate's whole penalty, for its model and its blur, once all have been fitted."""
        return np.zeros(len(fits))
