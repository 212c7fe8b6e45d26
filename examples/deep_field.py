"""
Faint galaxies
==============

Part of the Hubble eXtreme Deep Field (NASA, through scikit-image), with its own noise, and
brightened to show the sky. With ``across``, the three colours inform each other.
"""

import matplotlib.pyplot as plt
from skimage.data import hubble_deep_field

import xwaveshrink as xws

sky = hubble_deep_field()[200:360, 300:500]
clean = xws.denoise(sky, (0, 1), method="auto", across=2)

panels = {"Recorded": sky, "Denoised": clean, "Removed": sky - clean + 30}
figure, axes = plt.subplots(1, 3, figsize=(11, 3.3), layout="constrained")
for ax, (title, image) in zip(axes, panels.items(), strict=True):
    ax.imshow((image / 70).clip(0, 1))
    ax.set(title=title, xticks=[], yticks=[])
plt.show()
