"""The public class `Noise`, and the model that it stands for."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from .._checks import check_choice, check_flag, check_number
from .base import Colour, Strength
from .colour.learned import Drifting, Learned
from .colour.plain import Correlated, PerLevel, White
from .glitches import Glitches
from .hum import hum_of
from .model import NoiseModel
from .strength.choice import KINDS, Varying
from .strength.speckle import Speckle

_COLOURS = {"auto": Learned, "white": White, "correlated": Correlated, "per-level": PerLevel}


@dataclass(frozen=True)
class Noise:
    """What is known of the noise. Whatever is left as "auto" is learned from the data.

    Parameters
    ----------
    colour : {"auto", "white", "correlated", "per-level"}
        How σ differs between wavelet levels. "auto" learns it for each level and band, and takes
        care not to mistake signal for noise. "white" has one σ. "per-level" takes each level's
        median size, and "correlated" does too, but lets it grow by at most √2 a level after the
        third.
    strength : {"auto", "constant", "local", "photon", "speckle"}
        Whether the noise is equally strong everywhere, changes along the denoised dimensions, or
        has the variance ``gain * mean + floor``. "auto" takes the simplest of those that the data
        support. "speckle" has a deviation in proportion to the signal, which is never negative.
    gain, floor : float, optional
        For photon noise, if they are known. A camera with the offset o and the read noise r has
        ``floor = r**2 - gain * o``.
    hum : "auto", float or None
        "auto" looks for mains hum at 50 and 60 Hz, if one dimension is denoised and its coordinate
        is a time. Plain numbers named time or t count as seconds. A number is the frequency in
        Hz. None leaves hum alone.
    glitches : bool
        Whether lone wild samples and hot pixels are noise too. It erases true events that are one
        sample wide, so nothing turns it on but the caller.

    Examples
    --------
    >>> Noise(colour="white", strength="local", hum=50)
    Noise(colour='white', strength='local', gain=None, floor=None, hum=50.0, glitches=False)
    """

    colour: Literal["auto", "white", "correlated", "per-level"] = "auto"
    strength: Literal["auto", "constant", "local", "photon", "speckle"] = "auto"
    gain: float | None = None
    floor: float | None = None
    hum: Literal["auto"] | float | None = "auto"
    glitches: bool = False

    def __post_init__(self) -> None:
        check_choice("colour", self.colour, _COLOURS)
        check_choice("strength", self.strength, ("auto", *KINDS, "speckle"))
        object.__setattr__(self, "glitches", check_flag("glitches", self.glitches))
        if isinstance(self.hum, str) and self.hum != "auto":
            raise ValueError(
                f"hum={self.hum!r} is not known; give 'auto', None or a frequency in Hz"
            )
        for name, low in (("gain", 0.0), ("floor", -np.inf), ("hum", 0.0)):
            value = getattr(self, name)
            if value is not None and (name != "hum" or not isinstance(value, str)):
                object.__setattr__(self, name, check_number(name, value, low))
        if self.knows_line and self.strength not in ("auto", "photon"):
            raise ValueError(
                f"gain and floor describe photon noise, not strength={self.strength!r}; "
                "leave them out, or use strength='photon'"
            )

    @property
    def knows_line(self) -> bool:
        """Whether the gain or the floor is given."""
        return (self.gain, self.floor) != (None, None)


NAMES = {
    "white": Noise("white", "constant", hum=None),
    "per-level": Noise("per-level", "constant", hum=None),
    "correlated": Noise("correlated", "constant", hum=None),
    "auto": Noise(),
    "local": Noise(strength="local"),
    "photon": Noise(strength="photon"),
    "poisson": Noise("white", "photon", gain=1, floor=0, hum=None),
    "speckle": Noise(strength="speckle"),
    "glitches": Noise(glitches=True),
}


def model_of(
    noise: Noise,
    shape: tuple[int, ...],
    series: int,
    rate: float | None,
    knows_sigma: bool,
    is_fitted: bool,
) -> NoiseModel:
    """For groups of `series` series of this `shape`, with `rate` samples a second if known."""
    colour = _COLOURS[noise.colour]()
    if knows_sigma:
        colour = Drifting() if noise.colour == "auto" else Colour()
    strength: Strength | None = Speckle() if noise.strength == "speckle" else None
    if noise.strength not in ("constant", "speckle"):
        kind = "photon" if noise.knows_line else noise.strength
        learned = None if knows_sigma else noise.colour
        is_counts = noise == NAMES["poisson"]
        strength = Varying(kind, noise.gain, noise.floor, shape, series, learned, is_counts)
    hum = None if noise.hum is None else hum_of(noise.hum, rate, shape, series, is_fitted)
    repair = Glitches(shape) if noise.glitches else None
    return NoiseModel(colour, strength, hum, repair, reports_share=noise != NAMES["white"])
