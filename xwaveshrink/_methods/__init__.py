"""The coefficient-wise methods: from a summary to parameters, and from those to a rule."""

from .abws import ABWS
from .adaptive import Adaptive
from .auto import Auto
from .base import Method
from .bayesthresh import BayesThresh
from .blockjs import BlockJS
from .ebayes import EBayes
from .mixture import NormalMixture
from .robust import Robust
from .thresholds import FDR, BayesShrink, Minimax, Sure, Universal

METHODS: tuple[type[Method], ...] = (
    EBayes,
    NormalMixture,
    BayesThresh,
    ABWS,
    Robust,
    Universal,
    Minimax,
    Sure,
    FDR,
    BlockJS,
    BayesShrink,
    Adaptive,
    Auto,
)
