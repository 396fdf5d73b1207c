"""An analysis described in a TOML file: `ssmepi init` proposes one, and `ssmepi fit` runs it."""
