"""The model for real-time tracking and short-term forecasts."""

from ssmepi.models.tracking.model import Tracking

__all__ = ["Tracking"]
