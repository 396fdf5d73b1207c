"""A model of 64 states, apart from its peer so that a cold start can be timed alone."""

import numpy as np
import pandas as pd

import ssmepi as se

AGES = 16


def age_step(xp, x, beta, contacts):
    S, E, I, R = x.reshape(4, AGES)
    new = beta * S * (contacts @ I) / 1e6
    return xp.concatenate([S - new, E + new - E / 3, I + E / 3 - I / 5, R + I / 5])


def age_job():
    """An SEIR in 16 age groups with a full contact matrix, on 46 simulated days of the infectious in each."""
    rng, names = np.random.default_rng(0), [f"{kind}{age}" for kind in "SEIR" for age in range(AGES)]
    contacts, first = rng.uniform(0.5, 1.5, (AGES, AGES)) / AGES, np.repeat([1e6, 200, 100, 0], AGES)
    path = [first]
    for _ in range(45):
        path.append(age_step(np, path[-1], 0.4, contacts))
    data = pd.DataFrame(
        np.array(path)[:, 2 * AGES : 3 * AGES] + rng.normal(0, 20, (46, AGES)), columns=names[2 * AGES : 3 * AGES]
    )
    vector = lambda x: np.array([x[name] for name in names])
    model = se.StateSpaceModel(
        names,
        {"beta": se.Positive(0.4), "q": se.Positive(), "r": se.Positive()},
        transition=lambda x, p, u: dict(zip(names, age_step(np, vector(x), p.beta, contacts), strict=True)),
        observation=lambda x, p, u: {name: se.Normal(x[name], var=p.r) for name in data},
        process_var=lambda x, p, u: dict.fromkeys(names, p.q),
        initial_mean=dict(zip(names, first, strict=True)),
        skip_first_row=True,
    )
    return se.Likelihood(model, data), data.to_numpy(), first, contacts
