"""The likelihood of the path that a model takes without noise."""
