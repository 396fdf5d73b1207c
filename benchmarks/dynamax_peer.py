"""Kalman filters in dynamax, in float64, for the caller to jit."""

import jax
import jax.numpy as jnp
from dynamax.linear_gaussian_ssm import lgssm_filter
from dynamax.linear_gaussian_ssm.inference import make_lgssm_params
from dynamax.nonlinear_gaussian_ssm import ParamsNLGSSM, extended_kalman_filter

from benchmarks.seird_job import OBSERVED_STATES, first_state, step

jax.config.update("jax_enable_x64", True)


def filter_loglike(transition, observe, first, process_cov, observation_cov, y, inputs):
    """Of y[1:], from the known state `first` on row 0."""
    params = ParamsNLGSSM(transition(first, inputs[1]), process_cov, transition, process_cov, observe, observation_cov)
    return extended_kalman_filter(params, jnp.asarray(y[1:]), jnp.asarray(inputs[1:]), output_fields=[]).marginal_loglik


def loglike(theta, y, inputs):
    """The SEIRD. Noise of covariance q(I - 11'/8) stands for the constraint."""
    return filter_loglike(
        lambda x, u: step(jnp, x, theta, u[0], u[1]),
        lambda x, u: x[jnp.array(OBSERVED_STATES)],
        first_state(jnp, theta, y[0]),
        theta[2] * (jnp.eye(8) - 1 / 8),
        jnp.diag(theta[3:6]),
        y,
        inputs,
    )


def linear_loglike(transition, process_cov, design, observation_cov, initial_cov, y):
    """Of all of y, from a mean of 0 on row 0."""
    params = make_lgssm_params(
        jnp.zeros(len(transition)), initial_cov, transition, process_cov, design, observation_cov
    )
    return lgssm_filter(params, jnp.asarray(y)).marginal_loglik
