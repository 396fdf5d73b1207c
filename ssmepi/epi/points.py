"""The states, parameters and inputs at which a model is linearised, from a fit or from given values."""

import warnings
from collections.abc import Iterator, Mapping
from datetime import date
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ssmepi.core.arguments import number, table_of_draws
from ssmepi.core.members import by_member
from ssmepi.core.model import StateSpaceModel
from ssmepi.core.parameters.space import ParameterSpace
from ssmepi.core.seeds import seed_sequence
from ssmepi.epi.linearisation import Linearisation
from ssmepi.errors import ModelError, NumericalError, SsmepiWarning, suggest
from ssmepi.estimators.states import States
from ssmepi.inference.bands import draw_states
from ssmepi.inference.bayes.posterior import Posterior
from ssmepi.inference.bootstrap.result import Bootstrap
from ssmepi.inference.fit.result import Fit
from ssmepi.symbolic.expr import day_number

_LEAST_DRAWS = 2000
Epidemic: TypeAlias = StateSpaceModel | Fit | States | Posterior
Values: TypeAlias = Mapping[str, float | str | date] | pd.Series | None  # of parameters or inputs, by name
Draws: TypeAlias = Bootstrap | Posterior | pd.DataFrame | None


class Point(NamedTuple):
    """States (draws, rows, n), all the parameters, and the known columns (rows, k)."""

    x: np.ndarray
    p: np.ndarray
    u: np.ndarray


class Estimated:
    """A fit's smoothed states on every row."""

    def __init__(self, source: Fit | States | Posterior, inputs: Values = None) -> None:
        self.problem, self.values = source._problem, source._values
        self.linear = Linearisation(self.problem.model)
        self.u = np.array(self.problem.dataset.rows[:-1, : self.problem.dataset.n_columns])
        for position, value in _given_columns(self.linear, inputs).items():
            self.u[:, position] = value

    def centre(self) -> Point:
        return Point(self.problem.estimate(self.values).smoothed[0][None], self.values, self.u)

    def drawn(self, draws: Draws, seed: int) -> Iterator[Point]:
        """The data are smoothed under each draw of the parameters, and states are drawn from each result."""
        table = table_of_draws(draws)
        self.problem.require_allowed(len(table), max(len(table), _LEAST_DRAWS))
        thetas, rng = self.problem.space.complete(table), np.random.default_rng(seed_sequence(seed))
        failures = []
        for theta in thetas:
            try:
                states = draw_states(self.problem, self.problem.estimate(theta), -(-_LEAST_DRAWS // len(thetas)), rng)
            except NumericalError as error:
                failures.append(error)
            else:
                yield Point(states, theta, self.u)
        if len(failures) == len(thetas):
            raise failures[0]
        if failures:
            message = f"{len(failures)} of {len(thetas)} draws fail on the data and are left out. The first: "
            warnings.warn(f"{message}{failures[0]}", SsmepiWarning, stacklevel=2)


class Given:
    """A model's initial state, at given parameters and inputs."""

    def __init__(self, model: StateSpaceModel, params: Values, inputs: Values) -> None:
        self.model, self.linear = model, Linearisation(model)
        self.params = ParameterSpace(model._params).checked({} if params is None else params, "params")
        columns, given = model._structure.columns, _given_columns(self.linear, inputs)
        for position in sorted(self.linear.columns - set(given)):
            if columns[position].kind != "row":
                name = columns[position].name or columns[position].kind
                raise ModelError(f"The flows depend on the input {name!r}. Give its value: inputs={{{name!r}: ...}}.")
        self.u = np.array([[given.get(position, 0.0) for position in range(len(columns))]])

    def _point(self, values: np.ndarray) -> Point:
        return Point(self.linear.initial_state(values, self.u)[None], values, self.u)

    def _matrices(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x, p, u = self._point(values)
        return self.linear.matrices(self.linear.without_infection(x, x), p, u)

    def centre(self) -> Point:
        """A free parameter needs no value if it plays no part, like a variance or the number first infected."""
        space = ParameterSpace(self.model._params, self.params)
        at_starts, needed = self._matrices(space.values), []
        for name, i in zip(space.names, space.free, strict=True):
            moved = space.values.copy()
            moved[i] += 0.01 * (moved[i] or 1)
            if not np.allclose(self._matrices(moved), at_starts, rtol=1e-12, atol=0):
                needed.append(name)
        if needed:
            raise ModelError(f"No value is given for {', '.join(map(repr, needed))}. Give each in params.")
        return self._point(space.values)

    def drawn(self, draws: Draws, seed: int) -> Iterator[Point]:
        for row in table_of_draws(draws).to_dict("records"):
            yield self._point(ParameterSpace(self.model._params, self.params | row).values)


def points_of(source: Epidemic, params: Values, inputs: Values) -> Estimated | Given:
    if isinstance(source, StateSpaceModel):
        return Given(source, params, inputs)
    if not isinstance(source, Fit | States | Posterior):
        raise ModelError(f"Expected a CompartmentalModel, or its fit or states, not {type(source).__name__}.")
    if params is not None:
        raise ModelError("A result has its own parameters. To use others, pass its model with params.")
    if isinstance(source, Fit):
        source._warn_of_faults("The result")
    return Estimated(source, inputs)


def _given_columns(linear: Linearisation, inputs: Values) -> dict[int, float]:
    names = [{"row": "t", "date": "date"}.get(column.kind, column.name) for column in linear.structure.columns]
    if not isinstance(inputs, Mapping | pd.Series | None):
        raise ModelError(f"inputs must be a dictionary with one value for each input, not {type(inputs).__name__}.")
    given = {} if inputs is None else by_member(inputs, names, "inputs")
    for name, value in given.items():
        if name not in names:
            raise ModelError(f"inputs names {name!r}, which the model does not use. {suggest(name, names)}")
        given[name] = _day(value) if name == "date" else number(value, f"The input {name!r}")
    return {position: given[name] for position, name in enumerate(names) if name in given}


def _day(value: object) -> float:
    try:
        return number(day_number(value), "The date")
    except (ValueError, TypeError):
        raise ModelError(f"The input 'date' must be a date such as '2020-03-08', not {value!r}.") from None
