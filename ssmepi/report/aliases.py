"""Names for what plots and reports take and give."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ssmepi.inference.bayes.posterior import Posterior
from ssmepi.inference.bootstrap.result import Bootstrap
from ssmepi.inference.fit.result import Fit

Draws: TypeAlias = Bootstrap | Posterior | pd.DataFrame
Result: TypeAlias = Fit | Bootstrap | Posterior
Panels: TypeAlias = Axes | Sequence[Axes] | np.ndarray
