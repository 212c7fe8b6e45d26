"""What a method of your own is built from. The manual's "Adding a method" has an example."""

from ._methods.base import Evidence, Method, Parameter, universal_threshold
from ._methods.pointwise import BayesianMethod, PointwiseMethod, Posterior

__all__ = [
    "BayesianMethod",
    "Evidence",
    "Method",
    "Parameter",
    "PointwiseMethod",
    "Posterior",
    "universal_threshold",
]
