"""The standard report of a fit, behind `Report.from_fit` and `ssmepi fit`."""
