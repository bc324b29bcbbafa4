"""How models are compared."""

from dataclasses import asdict, dataclass
from typing import Any

from ..imaging.arrays import truth_value, whole_number
from ..imaging.wording import either
from .estimate import Sampling
from .methods import METHODS


@dataclass(frozen=True)
class Settings:
    """How to compare; see `compare`."""

    method: str = "auto"
    boundary: str = "open"
    standardize: bool = True
    draws: int = 2500
    chains: int = 4
    sweep: str = "collapsed"
    seed: int = 0
    sampler: str = "fast"

    def __post_init__(self) -> None:
        choices = {
            "method": tuple(METHODS),
            "boundary": ("open", "periodic"),
            "sweep": ("collapsed", "paper"),
            "sampler": ("fast", "numpyro"),
        }
        for name, allowed in choices.items():
            if not isinstance(getattr(self, name), str) or getattr(self, name) not in allowed:
                raise ValueError(
                    f"{name} must be one of {', '.join(map(repr, allowed))}, not {getattr(self, name)!r}"
                )
        if self.sampler == "numpyro" and self.method != "chib":
            needs = either(
                "sampler='numpyro' runs chains for method='chib'",
                "--sampler numpyro runs chains for --method chib",
            )
            raise ValueError(needs + f", not for {self.method!r}")
        object.__setattr__(self, "standardize", truth_value(self.standardize, "standardize"))
        for name, least in (("draws", 10), ("chains", 1), ("seed", 0)):
            object.__setattr__(self, name, whole_number(getattr(self, name), name, least))

    @property
    def sampling(self) -> Sampling:
        return Sampling(self.draws, self.chains, self.sweep)

    def as_dict(self) -> dict[str, Any]:
        return asdict(self)
