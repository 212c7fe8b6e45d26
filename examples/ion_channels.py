"""
Ion channels, in chunks, into zarr
==================================

A simulated recording is denoised chunk by chunk, and stored with its fit.
"""

from pathlib import Path

import xwaveshrink as xws

recording = xws.datasets.ion_channels(400_000, channels=3, chunks={"time": 100_000})
Path("output").mkdir(exist_ok=True)
clean = recording.current.waveshrink.to_zarr(
    "output/ion_channels.zarr", "time", method="auto", overwrite=True
)

for name, current in {"before": recording.current, "after": clean}.items():
    error = ((current - recording.truth) ** 2).mean() ** 0.5
    print(f"root mean square error {name}: {float(error):.3f} pA")

# A short stretch, drawn with the fit that the whole recording gave.
stretch = recording.current.sel(time=slice(1, 1.35))
try:
    artists = stretch.waveshrink.plot("time", fit=xws.open_fit("output/ion_channels.zarr"))
except ImportError as missing:
    print(f"no picture: {missing}")
else:
    artists[0].figure.savefig("output/ion_channels.png", dpi=90)
    print("wrote output/ion_channels.zarr and output/ion_channels.png")
