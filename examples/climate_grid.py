"""Denoise a simulated global sea-temperature field that has land, and wraps in longitude."""

from pathlib import Path

import numpy as np
import xarray as xr

import xwaveshrink as xws

grid = xr.Dataset(
    coords={
        "lat": ("lat", np.arange(-69.5, 70), {"long_name": "latitude", "units": "°N"}),
        "lon": ("lon", np.arange(0.5, 360), {"long_name": "longitude", "units": "°E"}),
    }
)
lat, lon = np.radians(grid.lat), np.radians(grid.lon)
front = 2 * np.tanh(25 * (lat - 0.6 - 0.08 * np.sin(7 * lon)))
truth = 26 * np.cos(lat) ** 2 - front + np.cos(lat) * np.sin(3 * lon)
land = np.sin(2 * lon + 2 * lat) * np.cos(lat + 0.3) + 0.3 * np.sin(5 * lon) * np.sin(6 * lat) > 0.7
noise = np.random.default_rng(0).normal(0, 1.5, truth.shape)
sst = (truth + noise).where(~land).rename("sea temperature").drop_attrs(deep=False)
sst.attrs["units"] = "°C"

options = {"dim": ["lat", "lon"], "boundary": {"lon": "periodic"}}
clean = xws.denoise(sst, **options)
print(
    f"error: {float((sst - truth).std()):.2f} °C before, {float((clean - truth).std()):.2f} after"
)

Path("output").mkdir(exist_ok=True)
xws.plot(sst, **options)[0].figure.savefig("output/climate_grid.png", dpi=70)
