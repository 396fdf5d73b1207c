"""Everything that refits: maximum likelihood and its results, bootstrap, profile, calibration and sampling."""
