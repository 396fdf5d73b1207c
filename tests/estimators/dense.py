"""A naive constrained extended Kalman filter and smoother: dense, all series at once, with complex-step Jacobians."""

import numpy as np
from scipy import stats


def jacobian(function, x):
    return np.array([np.asarray(function(x + 1e-30j * unit)).imag * 1e30 for unit in np.eye(len(x))]).T


def dense_ekf(y, mean, cov, step, process_cov, observe, observation_var, constraints=None):
    """Each function takes (x, t). Returns the log-likelihood and the filtered and smoothed means and covariances."""
    x, P, llf, means, covs, steps = np.array(mean, float), np.array(cov, float), 0.0, [], [], []
    for t, row in enumerate(y):
        if t:
            F = jacobian(lambda x, t=t: step(x, t), x)
            x, P = np.array(step(x, t)), F @ P @ F.T + process_cov(x, t)
            steps.append((F, x, P))
        if constraints is not None:
            C = jacobian(lambda x, t=t: constraints(x, t), x)
            gain = P @ C.T @ np.linalg.pinv(C @ P @ C.T)
            x, P = x - gain @ np.array(constraints(x, t)), P - gain @ C @ P
        seen = ~np.isnan(row)
        if seen.any():
            Z = jacobian(lambda x, t=t: observe(x, t), x)[seen]
            S = Z @ P @ Z.T + np.diag(np.array(observation_var(x, t))[seen])
            innovation = (row - np.array(observe(x, t)))[seen]
            llf += stats.multivariate_normal(cov=S).logpdf(innovation)
            gain = P @ Z.T @ np.linalg.inv(S)
            x, P = x + gain @ innovation, P - gain @ S @ gain.T
        means.append(x)
        covs.append(P)
    smoothed, smoothed_covs = list(means), list(covs)
    for t in reversed(range(len(y) - 1)):
        F, predicted, predicted_cov = steps[t]
        gain = covs[t] @ F.T @ np.linalg.inv(predicted_cov)
        smoothed[t] = means[t] + gain @ (smoothed[t + 1] - predicted)
        smoothed_covs[t] = covs[t] + gain @ (smoothed_covs[t + 1] - predicted_cov) @ gain.T
    return llf, *map(np.array, (means, covs, smoothed, smoothed_covs))
