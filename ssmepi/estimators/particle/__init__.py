"""The bootstrap particle filter and its smoother."""
