"""The noise that a restoration assumed."""

from dataclasses import dataclass

from ...imaging.finding import Finding, messages


@dataclass(frozen=True)
class Noise:
    """What was found of one channel's noise, in the data's units.

    Attributes
    ----------
    model
        The stationary model, a row of the comparison, that gave the spectra of noise and scene.
    std
        The standard deviation in one pixel; if it varies, the root of the mean variance.
    kind
        ``"gaussian"``, ``"poisson"``, ``"camera"``, or ``"variance"`` if that was given for each pixel.
    gain, intercept
        If `gain` is not 0, the variance at a pixel is ``intercept + gain * signal``.
    offset, read_noise
        A camera's. One frame shows only ``intercept = read_noise^2 - gain * offset``, so unless one of them
        was given, the darkest part of the frame is taken to have had no light, and both are upper limits.
    capped, raised
        Whether that model's noise was lowered to what the quiet regions of the frame allow, or raised to what
        they show.
    aliased
        The axes along which the data were interpolated, so that their upper frequencies count as noise.
    rounding
        The typical step to which JPEG rounded the data, or 0. Its error is part of `std`.
    passed_over, lead, penalty
        A model with more evidence that was not used, or None; by how many nats it led; and by how many its
        penalty was larger.
    """

    model: str
    std: float
    gain: float = 0.0
    intercept: float = 0.0
    capped: bool = False
    aliased: tuple[int, ...] = ()
    passed_over: str | None = None
    lead: float = 0.0
    penalty: float = 0.0
    kind: str = "gaussian"
    offset: float = 0.0
    read_noise: float = 0.0
    rounding: float = 0.0
    raised: bool = False

    def caveats(self) -> list[str]:
        """The messages of the `findings`."""
        return messages(self.findings())

    def findings(self) -> list[Finding]:
        """What the user must know of it."""
        if not self.aliased:
            return []
        words = (
            f"every other sample along axis {' and '.join(map(str, self.aliased))} was interpolated after the"
            " blur, as in demosaicing: frequencies above a quarter cycle per sample are left out, so little"
            " can be gained"
        )
        return [Finding("interpolated", words, axes=list(self.aliased))]

    def __repr__(self) -> str:
        text = f"noise std {self.std:.4g}, from {self.model}"
        if self.capped:
            text += ", lowered to what the quiet regions allow"
        if self.raised:
            text += ", raised to what the quiet regions show"
        if self.kind == "poisson":
            text += f"; Poisson counts of {self.gain:.3g} each"
        elif self.kind == "variance":
            text += "; each pixel's variance as given"
        elif self.gain:
            text += f"; a camera with gain {self.gain:.3g}, offset {self.offset:.4g}"
            text += f", read noise {self.read_noise:.3g}"
        if self.rounding:
            text += f"; with JPEG's rounding to steps of {self.rounding:.3g}"
        if self.passed_over is not None:
            text += (
                f"; {self.passed_over} has {self.lead:.0f} nats more evidence, but a penalty of"
                f" {self.penalty:.0f} since its noise may be the scene's detail"
            )
        return text
