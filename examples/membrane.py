"""
A membrane potential and its interval
=====================================

A train of action potentials from matplotlib's sample data, with its own noise. One fit is made of
the whole recording, and then used to draw two short stretches.
"""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.cbook import get_sample_data

import xwaveshrink as xws

values = np.fromfile(get_sample_data("membrane.dat", asfileobj=False), np.float32)
potential = xr.DataArray(values, {"sample": np.arange(values.size)}, name="potential")
fit = xws.fit(potential, method="auto")

figure, axes = plt.subplot_mosaic(
    "AA;BC", figsize=(11, 6), height_ratios=(1, 2), layout="constrained"
)
potential.plot(ax=axes["A"], color="0.4", linewidth=0.6)
for name, start in {"B": 1040, "C": 11_300}.items():
    axes["A"].axvspan(start, start + 400, alpha=0.2)
    xws.plot(potential[start : start + 400], fit=fit, ax=axes[name])
plt.show()
