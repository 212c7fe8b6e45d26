"""The flags with which a fit says what it found amiss."""

import enum


class Status(enum.IntFlag):
    ALL_MISSING = enum.auto()
    TOO_FEW_SAMPLES = enum.auto()
    NOISE_FREE = enum.auto()
    MOSTLY_FLAT = enum.auto()
    COLOURED_NOISE = enum.auto()
    NOT_CONVERGED = enum.auto()
    SIGNAL_MAY_BE_NOISE = enum.auto()
