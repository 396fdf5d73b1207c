"""Finding the maximum of a likelihood, from many starts or for many data sets at once."""
