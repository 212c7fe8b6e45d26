"""Results in a zarr store that survives a crash. `docs/store.md` describes the format."""
