"""Picchiotti et al. (2020): a mobility-dependent SEIR model with undetected cases, in 26 areas."""
