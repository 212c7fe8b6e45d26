"""Take amplifier noise out of simulated EEG, and keep its coloured background and a gap."""

import warnings
from pathlib import Path

import numpy as np
import xarray as xr

import xwaveshrink as xws

seconds = np.arange(1536) / 512
time = xr.DataArray(seconds, {"time": ("time", seconds, {"units": "s"})})
gain = xr.DataArray([1.0, 0.7, 0.4, 0.2], {"channel": ["Fz", "Cz", "Pz", "Oz"]})
background = [xws.datasets.noise("1/f", 1536, sigma=10, exponent=2.5, seed=i) for i in range(4)]
alpha = 20 * np.sin(2 * np.pi * 10 * time) * np.exp(-(((time - 2.2) / 0.3) ** 2))
spike = -80 * np.exp(-(((time - 0.8) / 0.012) ** 2))
truth = gain * spike + (1.1 - gain) * alpha + np.array(background)
eeg = truth + np.random.default_rng(0).normal(0, 5, truth.shape)
eeg = eeg.rename("EEG").assign_attrs(units="µV")
eeg.loc["Pz", 1.3:1.5] = np.nan

# The background is signal here, so the white model is right even if it looks coloured.
warnings.filterwarnings("ignore", "the noise looks coloured", xws.WaveshrinkWarning)
fit = eeg.waveshrink.fit("time", method="adaptive", wavelet="auto", pool="channel")
clean = eeg.waveshrink.denoise("time", fit=fit)
print(
    f"error: {float((eeg - truth).std()):.1f} µV before, {float((clean - truth).std()):.1f} after"
)

Path("output").mkdir(exist_ok=True)
eeg.waveshrink.plot("time", fit=fit)[0].figure.savefig("output/eeg.png", dpi=90)
