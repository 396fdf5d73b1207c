"""Five published studies, replicated with the public interface alone.

Each is a package: `inputs` reads the publishers' files, `fits` estimates, `findings` judges the results against the
paper's, and `figures` draws them. `study` has ``run(data, out, *, quick=False, seed=0, n_jobs=-1)``, which
`ssmepi replicate` calls.
"""

NAMES = ("lattanzio-palumbo", "presotto", "picchiotti", "favero", "vollmer")
