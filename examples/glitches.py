"""
Glitches
========

Wild samples are added to PyWavelets' electrocardiogram. They are kept as signal unless you say
``noise="glitches"``. The heartbeats are wider than one sample, so they are kept either way,
and so is a glitch that hides on one of their steep sides.
"""

import matplotlib.pyplot as plt
import numpy as np
import pywt

import xwaveshrink as xws

random = np.random.default_rng(0)
ecg = pywt.data.ecg().astype(float)
ecg[random.choice(ecg.size, 15, replace=False)] += random.choice([-120, 120], 15)

figure, axes = plt.subplots(2, figsize=(9, 5), sharex=True, layout="constrained")
for ax, noise in zip(axes, ["auto", "glitches"], strict=True):
    ax.plot(ecg, color="0.75")
    ax.plot(xws.denoise(ecg, method="auto", noise=noise), linewidth=1)
    ax.set_title(f'noise="{noise}"')
axes[1].set_xlabel("sample")
plt.show()
