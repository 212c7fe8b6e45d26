"""
A heartbeat, and a report on its noise
======================================

The electrocardiogram that comes with PyWavelets, with noise added. A plain array needs no names.
"""

import matplotlib.pyplot as plt
import numpy as np
import pywt

import xwaveshrink as xws

ecg = pywt.data.ecg() + np.random.default_rng(0).normal(0, 10, 1024)
fit = xws.fit(ecg, method="auto")
print(xws.describe(fit))

xws.plot(ecg, kind="report", fit=fit)
plt.show()
