"""
A calcium film
==============

Simulated cells light up, and each pixel records a few photons. The film is lazy, and its frames
inform each other.
"""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from scipy.signal import lfilter

import xwaveshrink  # noqa: F401 (It adds the accessor `waveshrink`.)

random = np.random.default_rng(0)
y, x = np.ogrid[:48, :48]
centres = [(24, 24), *random.uniform(4, 44, (9, 2))]
cells = np.array([np.hypot(y - row, x - column) < 4 for row, column in centres])
activity = lfilter([1], [1, -0.92], random.random((len(cells), 120)) < 0.02)
truth = xr.DataArray(4 + np.tensordot(2 + 6 * activity.T, cells, 1), dims=("frame", "y", "x"))
film = truth.copy(data=random.poisson(truth)).chunk(frame=30)

options = {"method": "auto", "noise": "poisson"}
results = {
    "Recorded": film.compute(),
    "Frame by frame": film.waveshrink.denoise(["y", "x"], **options).compute(),
    'across="frame"': film.waveshrink.denoise(["y", "x"], across="frame", **options).compute(),
}

figure, axes = plt.subplots(2, 3, figsize=(11, 6), height_ratios=(2, 1), layout="constrained")
pixel = {"y": 24, "x": 24}
for (above, below), (title, result) in zip(axes.T, results.items(), strict=True):
    title = f"{title}: error {float((result - truth).std()):.2f}"
    print(title)
    image = above.imshow(result.isel(frame=60), vmin=0, vmax=15, cmap="magma")
    above.set(title=title, xticks=[], yticks=[])
    below.plot(truth[pixel], color="tab:orange")
    below.plot(result[pixel], color="black", linewidth=0.8)
    below.set(xlabel="frame", ylim=(0, 25))
figure.colorbar(image, ax=axes[0], label="photons in frame 60")
axes[1, 0].set_ylabel("middle pixel (truth: orange)")
plt.show()
