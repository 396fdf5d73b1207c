"""Parameters: their declarations, their priors, their pooling over regions, and which of them are free."""
