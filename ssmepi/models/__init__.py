"""Ready-made models, one file each, which read like their papers' equations."""

from ssmepi.models.seird import SEIRD
from ssmepi.models.tracking import Tracking

__all__ = ["SEIRD", "Tracking"]
