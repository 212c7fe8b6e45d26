"""The rectangle of levels by bands in which a labelled fit holds the engine's list of bands."""

from typing import Any, NamedTuple

import numpy as np

from .._wavelets.transform import Transform


class BandGrid(NamedTuple):
    """The finest level has every kind of band. A coarser one may lack some, which stay blank."""

    transform: Transform

    @property
    def kinds(self) -> list[str]:
        return [band.kinds for band in self.transform.bands if band.level == 1]

    @property
    def exists(self) -> list[bool]:
        """For each cell of the rectangle, row by row, whether the transform has that band."""
        levels, bands = range(1, self.transform.levels + 1), self.transform.bands
        return [(level, kinds) in bands for level in levels for kinds in self.kinds]

    def spread(self, data: Any, axis: int) -> Any:
        """From an axis of bands to one of cells. A blank cell holds NaN, or 0 if it is a count."""
        if all(exists := self.exists):
            return data
        nearest = np.cumsum(exists) - 1
        mask = np.reshape(exists, (-1, *[1] * (data.ndim - axis - 1)))
        blank = np.nan if data.dtype.kind == "f" else 0
        return np.where(mask, np.take(data, nearest, axis), blank)

    def gather(self, data: Any, axis: int) -> Any:
        """From the axes of levels and bands, which start at `axis`, to one axis of bands."""
        cells = data.reshape((*data.shape[:axis], len(self.exists), *data.shape[axis + 2 :]))
        return cells if all(self.exists) else np.take(cells, np.flatnonzero(self.exists), axis)
