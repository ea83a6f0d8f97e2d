"""A run on disk: the Zarr layout, appending, checkpoints. See docs/format.md."""

from lsbvar.store.folder import is_run

__all__ = ["is_run"]
