"""
A heartbeat, and a report on its noise
======================================

The electrocardiogram that comes with PyWavelets, with its own noise. A plain array needs no names.
"""

import matplotlib.pyplot as plt
import pywt

import xwaveshrink as xws

ecg = pywt.data.ecg()
fit = xws.fit(ecg, method="auto")
print(xws.describe(fit))

xws.plot(ecg, kind="report", fit=fit)
plt.show()
