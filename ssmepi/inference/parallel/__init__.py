"""Independent tasks on several workers, with checkpoints."""
