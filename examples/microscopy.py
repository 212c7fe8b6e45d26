"""Denoise a dim, simulated fluorescence film, in which bright pixels are noisier than dark ones."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import xwaveshrink as xws

# The camera gives 4 units for each photon, on an offset of 100 and with a read noise of 3.
cells = xws.datasets.image_stack(frames=2).truth.compute()
photons, rng = 1 + 25 * cells / cells.max(), np.random.default_rng(0)
recorded = 4 * rng.poisson(photons) + rng.normal(100, 3, photons.shape)
film = cells.copy(data=recorded.round().astype("uint16")).drop_attrs().rename("intensity")

fit = film.waveshrink.fit(["y", "x"], method="auto", pool="frame")
clean = film.waveshrink.denoise(["y", "x"], fit=fit)
before, after = (float((each - 4 * photons).std()) for each in (film, clean))
print(f"gain: {float(fit.gain):.2f}; error: {before:.1f} before, {after:.1f} after")

figure = plt.figure(figsize=(15, 8.5), layout="constrained")
top, bottom = figure.subfigures(2, height_ratios=(5, 4))
film.isel(frame=0).waveshrink.plot(["y", "x"], fit=fit, ax=top.subplots(1, 3))
film.waveshrink.plot(["y", "x"], kind="fit", fit=fit, ax=bottom.subplots(1, 3))
Path("output").mkdir(exist_ok=True)
figure.savefig("output/microscopy.png", dpi=70)
