"""Denoise each frame of a lazy, simulated microscope film, with one fit for all frames."""

from pathlib import Path

import xwaveshrink as xws

film = xws.datasets.image_stack(frames=8, chunks={"frame": 1})
fit = film.image.waveshrink.fit(["y", "x"], method="adaptive", pool="frame").compute()
clean = film.image.waveshrink.denoise(["y", "x"], fit=fit)
before, after = (float((each - film.truth).std()) for each in (film.image, clean))
print(f"error: {before:.3f} before, {after:.3f} after")

Path("output").mkdir(exist_ok=True)
artists = film.image.isel(frame=0).waveshrink.plot(["y", "x"], fit=fit)
artists[0].figure.savefig("output/image_stack.png", dpi=70)
