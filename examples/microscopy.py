"""
A camera's gain
===============

Stained glands (Center for Microscopy and Molecular Imaging, through scikit-image), as a simulated
camera would record them in dim light. Bright pixels are noisier than dark ones, and the fit finds
by how much.
"""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from skimage.data import immunohistochemistry

import xwaveshrink as xws

stain = 1 - immunohistochemistry()[:256, 200:456, 2] / 255
photons, random = 1 + 40 * stain**2, np.random.default_rng(0)
# The camera gives 4 units for each photon, on an offset of 100 and with a read noise of 3.
recorded = 4 * random.poisson(photons) + random.normal(100, 3, photons.shape)
image = xr.DataArray(recorded.round().astype("uint16"), dims=("y", "x"), name="intensity")

fit = xws.fit(image, ["y", "x"], method="auto")
print(xws.describe(fit))

figure = plt.figure(figsize=(13, 7.5), layout="constrained")
top, bottom = figure.subfigures(2, height_ratios=(5, 4))
xws.plot(image, fit=fit, ax=top.subplots(1, 3))
xws.plot(image, kind="fit", fit=fit, ax=bottom.subplots(1, 3))
plt.show()
