"""Ready-made models, one file each, which read like their papers' equations."""

from ssmepi.models.seird import SEIRD

__all__ = ["SEIRD"]
