"""
A few effects among many scores
===============================

``threshold`` finds the few real effects among 2,000 simulated scores, with no wavelet transform.
"""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xwaveshrink as xws

random = np.random.default_rng(0)
effects = np.where(random.random(2000) < 0.03, random.uniform(-8, 8, 2000), 0)
scores = xr.DataArray(effects + random.normal(size=2000), dims="gene")

found = xws.threshold(scores, "gene", sigma=1.0, probability=True)
kept = found.estimate.values != 0
print(f"kept {kept.sum()} scores, of which {np.count_nonzero(effects[kept])} are real")

figure, ax = plt.subplots(figsize=(9, 3.8), layout="constrained")
ax.plot(scores, ".", color="0.7", markersize=3, label="score")
ax.plot(np.flatnonzero(effects), effects[effects != 0], "k+", label="true effect")
colours = found.probability[kept]
points = ax.scatter(np.flatnonzero(kept), found.estimate[kept], 18, colours, label="estimate")
ax.set(xlabel="gene", ylabel="effect [σ]")
figure.colorbar(points, label="probability of an effect")
figure.legend(loc="outside upper center", ncols=3, frameon=False)
plt.show()
