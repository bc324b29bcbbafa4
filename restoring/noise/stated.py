"""What the user says of the noise."""

from dataclasses import dataclass


@dataclass(frozen=True)
class NoiseModel:
    """A kind of noise, with those of its numbers that are known. Build one with `deconvzoo.noise`."""

    kind: str
    gain: float | None = None
    offset: float | None = None
    read_noise: float | None = None

    def __repr__(self) -> str:
        known = (f"{name}={value:g}" for name, value in vars(self).items() if isinstance(value, float))
        return f"noise.{self.kind}({', '.join(known) * (self.kind == 'camera')})"

    @property
    def counts(self) -> bool:
        """Whether the variance is known to grow with the signal."""
        return self.kind in ("poisson", "camera")
