"""What a model is: parameters, observation families, delays, and state-space and compartmental models."""
