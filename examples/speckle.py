"""
Speckle
=======

The terrain of the Jacksboro fault, from matplotlib's sample data, is lit from the side and given
the speckle of a radar image with four looks. Such noise is in proportion to the signal.
"""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.cbook import get_sample_data
from matplotlib.colors import LightSource

import xwaveshrink as xws

elevation = get_sample_data("jacksboro_fault_dem.npz")["elevation"][:160, :200]
truth = 0.05 + LightSource(270, 30).hillshade(elevation, dx=75, dy=90) ** 2
radar = truth * np.random.default_rng(0).gamma(4, 1 / 4, truth.shape)

fit = xws.fit(radar, (0, 1), method="auto", noise="speckle")
print(xws.describe(fit))

panels = {"Truth": truth, "Speckled": radar, "Denoised": xws.denoise(radar, fit=fit)}
figure, axes = plt.subplots(1, 3, figsize=(11, 3.3), layout="constrained")
for ax, (title, image) in zip(axes, panels.items(), strict=True):
    ax.imshow(image, vmin=0, vmax=1, cmap="gray")
    ax.set(title=title, xticks=[], yticks=[])
plt.show()
