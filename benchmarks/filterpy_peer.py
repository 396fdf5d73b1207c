"""The SEIRD in filterpy, with a hand-written Jacobian. Noise of covariance q(I - 11'/8) stands for the constraint."""

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter

from benchmarks.seird_job import DELTA, DELTA_D, GAMMA, GAMMA_D, OBSERVED_STATES, SIGMA, N, first_state, step

DESIGN = np.eye(8)[OBSERVED_STATES]
LINEAR = np.eye(8)
for source, target, rate in ((1, 2, SIGMA), (2, 4, DELTA), (2, 6, GAMMA), (3, 5, DELTA_D), (3, 7, GAMMA_D)):
    LINEAR[[source, target], source] += [-rate, rate]


class _Filter(ExtendedKalmanFilter):
    def predict_x(self, u):
        theta, mobility, detection = u
        x, F = self.x, LINEAR.copy()
        living = N - x[6] - x[7]
        contact = theta[0] * mobility / living
        dead = contact * x[0] * x[2] / living
        slopes = np.array([contact * x[2], 0, contact * x[0], 0, 0, 0, dead, dead])
        F[0] -= slopes
        F[1] += slopes
        F[2, 2] -= theta[1] * detection
        F[3, 2] += theta[1] * detection
        self.F, self.x = F, step(np, x, theta, mobility, detection)


def loglike(theta: np.ndarray, y: np.ndarray, inputs: np.ndarray) -> float:
    peer = _Filter(8, 3)
    peer.x, peer.P = first_state(np, theta, y[0]), np.zeros((8, 8))
    peer.Q, peer.R = theta[2] * (np.eye(8) - 1 / 8), np.diag(theta[3:6])
    innovations, covs = np.empty((len(y) - 1, 3)), np.empty((len(y) - 1, 3, 3))
    for t in range(1, len(y)):
        peer.predict((theta, *inputs[t]))
        peer.update(y[t], lambda x: DESIGN, DESIGN.dot)
        innovations[t - 1], covs[t - 1] = peer.y, peer.S
    # In one go, which is much quicker than filterpy's own log_likelihood on each row.
    squares = (innovations * np.linalg.solve(covs, innovations[..., None])[..., 0]).sum()
    return -0.5 * (innovations.size * np.log(2 * np.pi) + np.linalg.slogdet(covs)[1].sum() + squares)
