"""The bootstrap particle filter (Gordon, Salmond and Smith 1993): step, weigh, and resample when weights are uneven."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ssmepi.compiler.jit import call, kernel, shared
from ssmepi.core.model import StateSpaceModel
from ssmepi.core.symbolic.expr import symbol
from ssmepi.estimators import failures
from ssmepi.estimators.densities import NORMAL
from ssmepi.estimators.failures import Failure
from ssmepi.estimators.particles import program, streams, tally
from ssmepi.estimators.particles.observations import families_of, scorer
from ssmepi.estimators.particles.program import Law, Work, block_routine, by_path, generated
from ssmepi.estimators.particles.step import broadcast, draw_row, keep_bounds, make_whole

# Steps of a particle that one call into compiled code may take, so that Ctrl-C is answered promptly.
_STEPS_A_CALL = 200_000
_MEANS, _SCORER, _EXPONENTIAL, _COUNT, _LENIENT = range(5)


class _Particles(NamedTuple):
    """The particles on the last row that was run. Their weights are (blocks, lanes), and add up to 1."""

    states: np.ndarray  # (2, blocks, n, lanes), by the parity of the row
    seen: np.ndarray  # (blocks, 2m, lanes), the means and the scales of the series
    scores: np.ndarray  # (blocks, m + 3, lanes), as `scorer` gives them
    log_prior: np.ndarray  # before the row's observations
    log_weights: np.ndarray  # that the next row's particles inherit
    weights: np.ndarray
    family: np.ndarray  # (3, particles): the parent and the row of parameters of each of the next row's; scratch


@shared
def _normalise(
    exponential: int, logs: np.ndarray, count: int, level: np.ndarray, weights: np.ndarray
) -> tuple[float, float]:
    """Make `logs` add up to 1 as `weights`. Returns the logarithm of their sum, and the effective sample size."""
    top = -np.inf
    for block in range(len(logs)):
        for lane in range(logs.shape[1]):
            if block * logs.shape[1] + lane >= count:
                logs[block, lane] = -np.inf
            top = logs[block, lane] if logs[block, lane] > top else top
    if top == -np.inf:
        return top, 0.0
    for lane in range(len(level)):
        level[lane] = top
    total, squares = 0.0, 0.0
    for block in range(len(logs)):
        call(exponential, (logs[block], level, weights[block]))
        for lane in range(logs.shape[1]):
            total += weights[block, lane]
            squares += weights[block, lane] * weights[block, lane]
    log_total, share = top + np.log(total), 1 / total
    for block in range(len(logs)):
        for lane in range(logs.shape[1]):
            logs[block, lane] -= log_total
            weights[block, lane] *= share
    return log_total, total * total / squares


@shared
def _resample(weights: np.ndarray, luck: float, family: np.ndarray) -> None:
    """Systematic resampling. Each particle marks where its children begin, which needs no unpredictable branch."""
    count, reached, begins, parent = family.shape[1], 0.0, 0, 0
    for i in range(count):
        family[0, i], family[2, i] = 0, family[1, i]
    for block in range(len(weights)):
        for lane in range(weights.shape[1]):
            if begins < count and weights[block, lane] > 0:
                family[0, begins] = block * weights.shape[1] + lane
            reached += weights[block, lane]
            begins = int(reached * count + luck)
    for i in range(count):
        parent = max(parent, family[0, i])
        family[0, i], family[1, i] = parent, family[2, parent]


@shared
def _weigh(
    c: _Particles, w: Work, families: np.ndarray, lenient: bool, constrained: bool, block: int, live: int, t: int
) -> int:
    """Set a block's weights before and after the observations. Returns a lane that stops the filter, or -1."""
    m = len(families)
    for lane in range(live):
        prior = c.log_weights[block, lane] + (w.log_weight[lane] if constrained else 0.0)
        score, reason = c.scores[block, m, lane], c.scores[block, m + 1, lane]
        if w.failure[0, lane] == 0 and reason != 0 and not (reason == failures.NO_VARIANCE and score == -np.inf):
            w.failure[0, lane], w.failure[1, lane] = int(reason), int(c.scores[block, m + 2, lane])
        if w.failure[0, lane]:
            if not lenient and c.log_weights[block, lane] > -np.inf:
                return lane
            w.failure[0, lane], prior, score = 0, -np.inf, 0.0
        c.log_prior[block, lane], c.log_weights[block, lane] = prior, prior + score
    for j in range(m):
        for lane in range(live if families[j] != NORMAL else 0):
            if c.seen[block, j, lane] < 0:
                tally.count(w.tally, tally.NEGATIVE_MEAN, j, t)
    return -1


@kernel
def _filter(
    plan: np.ndarray, initial: Law, step: Law, w: Work, c: _Particles, families: np.ndarray, seed: Any,
    values: np.ndarray, rows: np.ndarray, low: int, high: int, loglikes: np.ndarray, sizes: np.ndarray,
) -> tuple[int, int]:  # fmt: skip
    """Rows `low` to `high`. Returns the particle and the row of a failure, or -1."""
    blocks, n, lanes, count = c.states.shape[1], c.states.shape[2], c.states.shape[3], plan[_COUNT]
    before, p, u = np.zeros((n, lanes)), np.zeros((values.shape[1], lanes)), np.zeros((rows.shape[1], lanes))
    level, shift = np.zeros(lanes), int(np.log2(lanes))
    broadcast(values[0], p)
    for t in range(low, high):
        key, law, earlier = streams.branch(seed, t), step if t else initial, c.states[1 - t % 2]
        constrained = law.code[program.CONSTRAINTS] != 0 and len(law.factor) > 0
        broadcast(rows[t], u)
        for block in range(blocks):
            first, x = block * lanes, c.states[t % 2, block]
            live = min(lanes, count - first)
            for lane in range(live):
                parent = c.family[0, first + lane]
                for i in range(n):
                    before[i, lane] = earlier[parent >> shift, i, parent & (lanes - 1)]
                for i in range(len(p) if len(values) > 1 else 0):
                    p[i, lane] = values[c.family[1, first + lane], i]
            draw_row(law, w, before, p, u, t == 0, True, key, t, first, live, x)
            if len(law.limits):
                keep_bounds(law, w, t == 0, t, live, x)
            make_whole(law.code[program.N_ROUNDED], key, first, x)
            call(plan[_MEANS], (x, p, u, c.seen[block]))
            call(plan[_SCORER], (c.seen[block], u, c.scores[block]))
            lane = _weigh(c, w, families, plan[_LENIENT] != 0, constrained, block, live, t)
            if lane >= 0:
                return first + lane, t
        # The constraints shift weight between particles, but are not data.
        offered = _normalise(plan[_EXPONENTIAL], c.log_prior, count, level, c.weights)[0] if constrained else 0.0
        taken, sizes[t] = _normalise(plan[_EXPONENTIAL], c.log_weights, count, level, c.weights)
        loglikes[t] = taken - offered
        if taken == -np.inf and not plan[_LENIENT] and c.scores[0, len(families) + 1, 0] == failures.NO_VARIANCE:
            w.failure[0, 0], w.failure[1, 0] = failures.NO_VARIANCE, int(c.scores[0, len(families) + 2, 0])
            return 0, t
        if taken == -np.inf:  # go on as if the row had not been observed, so that later rows still say something
            if _normalise(plan[_EXPONENTIAL], c.log_prior, count, level, c.weights)[0] == -np.inf:
                return 0, t
            for block in range(blocks):
                for lane in range(lanes):
                    c.log_weights[block, lane] = c.log_prior[block, lane]
        if 0 < sizes[t] < count / 2:
            _resample(c.weights, streams.uniform(key, streams.RESAMPLING), c.family)
            even = -np.log(count)
            for block in range(blocks):
                for lane in range(lanes):
                    c.log_weights[block, lane] = even
        else:
            for i in range(count):
                c.family[0, i] = i
    return -1, -1


class Cloud:
    """The particles of one model, for one thread. `begin` a pass, and `advance` through its rows.

    With `lenient`, a particle that fails loses its weight, where it would otherwise stop the pass.
    """

    def __init__(self, model: StateSpaceModel, count: int, *, lenient: bool = False) -> None:
        structure, lanes = model._structure, program.lanes_for(model, count)
        blocks, n, m = -(-count // lanes), len(structure.states), len(structure.observed)
        both = program.laws(model, lanes, random=True)
        self.count, self.work = count, program.workspace(model, both, lanes)
        self._particles = _Particles(
            *map(np.zeros, ((2, blocks, n, lanes), (blocks, 2 * m, lanes), (blocks, m + 3, lanes))),
            *np.zeros((3, blocks, lanes)), np.zeros((3, count), dtype=np.int64),
        )  # fmt: skip
        exponential = generated(
            model, "exponential", lanes, ["log", "top"], lambda: [(symbol("log", 0) - symbol("top", 0)).exp()]
        )
        plan = np.array([block_routine(model, "means", lanes), scorer(model, lanes), exponential, count, lenient])
        self._fixed = plan, *both, self.work, self._particles, np.array(families_of(model))

    def begin(self, rows: np.ndarray, key: np.uint64) -> None:
        """`rows` are a dataset's, with the last one repeated."""
        self._rows, self._key, self.row = np.array(rows[:-1], order="C"), key, -1
        self.loglikes, self.sizes = np.full((2, len(self._rows)), np.nan)
        self._particles.states[1], self._particles.log_weights[:] = np.nan, -np.log(self.count)
        self._particles.family[:] = np.arange(self.count)
        self.work.tally[:], self.work.failure[:] = 0, 0

    def advance(self, values: np.ndarray, stop: int | None = None) -> Failure | None:
        """Run up to the row before `stop`, with one vector of all the parameters, or one for each particle."""
        values, stop = np.array(np.atleast_2d(values), order="C"), len(self._rows) if stop is None else stop
        self._particles.family[1], chunk = np.arange(self.count), 1 + _STEPS_A_CALL // self.count
        for low in range(self.row + 1, stop, chunk):
            high = min(low + chunk, stop)
            particle, t = _filter(*self._fixed, self._key, values, self._rows, low, high, self.loglikes, self.sizes)
            self.row = high - 1 if particle < 0 else t
            if particle >= 0:
                self.loglikes[t] = np.nan
                reason, culprit = self.work.failure[:, particle % self.work.failure.shape[1]]
                return Failure(reason, culprit, t, self.states[particle])
        return None

    @property
    def states(self) -> np.ndarray:
        return by_path(self._particles.states[self.row % 2], self.count).copy()

    @property
    def weights(self) -> np.ndarray:
        return self._particles.weights.ravel()[: self.count].copy()

    @property
    def inherited(self) -> np.ndarray:
        """The weights with which the next row's particles begin."""
        return np.exp(self._particles.log_weights.ravel()[: self.count])

    @property
    def parents(self) -> np.ndarray:
        """Of the next row's particles, among this row's."""
        return self._particles.family[0].copy()

    @property
    def origins(self) -> np.ndarray:
        """Of the next row's particles, among the rows of the `values` last given."""
        return self._particles.family[1].copy()

    def evidence(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each particle's log weight before the row's observations, their means and scales, and its scores."""
        c = self._particles
        return c.log_prior.ravel()[: self.count], by_path(c.seen, self.count), by_path(c.scores, self.count)
