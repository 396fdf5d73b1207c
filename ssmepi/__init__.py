"""Nonlinear state-space estimation of epidemics: write a model once, and every estimator works on it."""

from ssmepi._version import __version__
from ssmepi.core.compartmental import CompartmentalModel
from ssmepi.core.delays import Delay
from ssmepi.core.drift import Drift
from ssmepi.core.families import NegativeBinomial, Normal, Poisson
from ssmepi.core.model import StateSpaceModel
from ssmepi.core.parameters import Bounded, Positive, Real
from ssmepi.core.paths import logistic, piecewise
from ssmepi.errors import DataError, ModelError, NumericalError, SsmepiError, SsmepiWarning
from ssmepi.estimators.filters import EKF, UKF
from ssmepi.estimators.likelihood import Likelihood
from ssmepi.estimators.states import smooth
from ssmepi.estimators.trajectory import Trajectory
