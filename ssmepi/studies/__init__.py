"""Five published studies, replicated with the public interface alone.

Each module has ``run(data, out, *, quick=False, seed=0, n_jobs=-1)``, which `ssmepi replicate` calls.
"""

NAMES = ("lattanzio-palumbo", "presotto", "picchiotti", "favero", "vollmer")
