"""One model over many regions."""
