"""
An unevenly sampled record
==========================

A simulated sediment record is denoised at its own uneven ages.
"""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xwaveshrink as xws


def climate(age):
    """Two slow cycles, an abrupt transition and a brief event."""
    cycles = 0.5 * np.sin(2 * np.pi * age / 41) + 0.25 * np.sin(2 * np.pi * age / 23)
    return 3.5 + cycles + 0.5 * np.tanh((age - 14) / 0.8) - 0.9 * np.exp(-(((age - 38) / 1.2) ** 2))


# Compaction thins the samples out with age, and one section of the record is lost.
random = np.random.default_rng(0)
age = 120 * random.random(400) ** 1.6
age = age[(age < 68) | (age > 77)]
record = xr.DataArray(
    climate(age) + random.normal(0, 0.15, age.size),
    coords={"age": ("age", age, {"units": "kyr"})},
    dims="age",
)

post = xws.posterior(record, "age", method="continuous", at=np.linspace(0, 120, 1201))
print(f"noise {post.sigma.item():.3f} (true 0.15), split R-hat {post.r_hat.item():.2f}")

figure, axes = plt.subplots(figsize=(9, 3.6), layout="constrained")
axes.plot(record.age, record, ".", color="0.55", markersize=3, label="samples")
axes.fill_between(post.age, post.lower, post.upper, alpha=0.3, linewidth=0, label="95% interval")
axes.plot(post.age, post.estimate, label="estimate")
axes.plot(post.age, climate(post.age), "k--", linewidth=0.8, label="truth")
axes.set(xlabel="age [kyr]", ylabel="simulated δ¹⁸O [‰]", xlim=(0, 120))
axes.legend(loc="lower right", ncols=4, frameon=False)
plt.show()
