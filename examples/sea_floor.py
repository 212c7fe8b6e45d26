"""
A map with a coast
==================

The sea floor around Vancouver Island, from matplotlib's sample data, with noise added. The land is
NaN, and stays so. For a global map, add ``boundary={"lon": "periodic"}``.
"""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.cbook import get_sample_data

import xwaveshrink as xws

survey = get_sample_data("topobathy.npz")
height = xr.DataArray(survey["topo"], dims=("y", "x"))
truth = -height.where(height < 0)
depth = (truth + np.random.default_rng(0).normal(0, 60, truth.shape)).rename("depth [m]")

clean = xws.denoise(depth, ["y", "x"], method="auto")

figure, axes = plt.subplots(1, 3, figsize=(11, 3.3), layout="constrained")
for ax, (title, field) in zip(
    axes, {"Truth": truth, "Noisy": depth, "Denoised": clean}.items(), strict=True
):
    image = ax.imshow(field, origin="lower", vmin=-50, vmax=400, cmap="YlGnBu")
    error = "" if field is truth else f": error {float((field - truth).std()):.0f} m"
    ax.set(title=title + error, xticks=[], yticks=[], facecolor="0.6")
figure.colorbar(image, ax=axes, label=depth.name, shrink=0.8)
plt.show()
