"""
A probe with many electrodes
============================

The channels of a simulated probe see the same spikes and share some noise. One of them is dead.
"""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xwaveshrink  # noqa: F401 (It adds the accessor `waveshrink`.)

random = np.random.default_rng(0)
channel, lag = np.arange(24), np.arange(-30, 60)
shape = 0.4 * np.exp(-(((lag - 12) / 11) ** 2)) - np.exp(-((lag / 6) ** 2))
spikes = sum(
    np.outer(
        random.uniform(25, 60) * np.exp(-(((channel - depth) / 2.5) ** 2)),
        np.convolve(random.random(15_000) < 0.002, shape, "same"),
    )
    for depth in np.linspace(2, 21, 7)
)
coords = {"channel": channel, "time": ("time", np.arange(15_000) / 30, {"units": "ms"})}
truth = xr.DataArray(spikes, coords, ("channel", "time"))
# Each amplifier has its own noise, and the reference electrode adds the same to all of them.
probe = truth + random.normal(0, 10, truth.shape) + random.normal(0, 4, 15_000)
probe[9] = np.nan

results = {
    "Recorded": probe,
    "Each channel alone": probe.waveshrink.denoise("time", method="auto"),
    'across="channel"': probe.waveshrink.denoise("time", method="auto", across="channel"),
}

figure, axes = plt.subplots(1, 3, figsize=(11, 5), sharey=True, layout="constrained")
shown = {"channel": slice(4, 15), "time": slice(100, 125)}
for ax, (title, result) in zip(axes, results.items(), strict=True):
    title = f"{title}: error {float((result - truth).std()):.1f} µV"
    print(title)
    for values, colour in ((truth, "tab:orange"), (result, "black")):
        stacked = (values / 60 + values.channel).sel(shown)
        ax.plot(stacked.time, stacked.T, color=colour, linewidth=0.8)
    ax.set(title=title, xlabel="time (ms)")
axes[0].set_ylabel("channel (60 µV apart; the truth is orange)")
plt.show()
