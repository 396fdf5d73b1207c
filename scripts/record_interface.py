"""Records what a release offers its users, so that tests/released can hold later versions to it.

Run it at each release, with that release importable: it writes tests/released/interface-VERSION.json. The file maps
each thing to a list of facts about it. A later version may add facts, but must keep them all.
"""

import importlib
import inspect
import json
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd

import ssmepi as se
from ssmepi.cli import main

TESTS = Path(__file__).parents[1] / "tests"
PACKAGES = ("ssmepi", "ssmepi.data", "ssmepi.epi", "ssmepi.models", "ssmepi.report.plot")
OPERATORS = ("__call__", "__getitem__", "__iter__", "__len__", "__add__", "__mul__", "__rmul__", "_repr_html_")
# The one kind of fact that may be lost and may not be gained.
REQUIRED = " is required"
Facts = Iterator[tuple[str, list[str]]]


def arguments(function: Any) -> list[str]:
    facts = ["can be called"]
    parameters = [one for one in inspect.signature(function).parameters.values() if one.name != "self"]
    for position, one in enumerate(parameters):
        if one.kind in (one.VAR_POSITIONAL, one.VAR_KEYWORD):
            facts.append(f"takes {one.kind.description} arguments")
            continue
        if one.kind != one.KEYWORD_ONLY:
            facts.append(f"{one.name} is argument {position}")
        if one.kind != one.POSITIONAL_ONLY:
            facts.append(f"{one.name} is a keyword")
        facts.append(one.name + REQUIRED if one.default is one.empty else f"{one.name}={one.default!r}")
    return facts


def members(name: str, thing: Any) -> Facts:
    """Of a class or of one of its instances. What Python's own base classes bring is left out."""
    kind = thing if inspect.isclass(thing) else type(thing)
    inherited = {member for base in kind.__mro__ if not base.__module__.startswith("ssmepi") for member in dir(base)}
    public = [member for member in dir(thing) if member[0] != "_" or member in OPERATORS]
    public = [member for member in public if member not in inherited]
    yield f"{name} has", public
    for member in public:
        if inspect.isroutine(value := getattr(kind, member, None)) and callable(value):
            yield f"{name}.{member}", arguments(value)


def in_order(names: Any) -> list[str]:
    return [f"{name} is number {position}" for position, name in enumerate(names)]


def exports() -> Facts:
    for package in PACKAGES:
        module = importlib.import_module(package)
        yield f"{package} exports", list(module.__all__)
        for name in module.__all__:
            thing, place = getattr(module, name), f"{package}.{name}"
            if inspect.ismodule(thing):
                yield place, [f"is the module {thing.__name__}"]
            elif inspect.isclass(thing) and issubclass(thing, BaseException):
                yield place, [f"is a {base.__name__}" for base in thing.__mro__]
            elif inspect.isclass(thing):
                yield (
                    place,
                    [*arguments(thing), *(f"is a {b.__name__}" for b in thing.__mro__ if b.__name__ in dir(se))],
                )
                yield from members(place, thing)
            elif callable(thing):
                yield place, arguments(thing)
    studies = importlib.import_module("ssmepi.studies").NAMES
    yield "ssmepi.studies.NAMES", list(studies)
    for study in studies:
        module = importlib.import_module(f"ssmepi.studies.{study.replace('-', '_')}.study")
        yield f"{module.__name__}.run", arguments(module.run)


def ready_made_models() -> Facts:
    first_row = {"active": 10, "recovered": 1, "deaths": 1, "cases": 12}
    mobility = {"p_h": 0.1, "p_d": 0.01, "p_d_h": 0.1, "k": 0.3, "b": 1.0, "c": 10.0}
    models = {
        "SEIRD": se.models.SEIRD(1e6, first_row),
        "SEIRD of London": se.models.SEIRD(1e6, first_row, layout="london"),
        "SEIHCR": se.models.SEIHCR(1e6, 20),
        "MobilitySEIR": se.models.MobilitySEIR(1e6, **mobility),
        "MortalitySEIR": se.models.MortalitySEIR([20]),
        "Renewal": se.models.Renewal(["transit"]),
        "Tracking": se.models.Tracking(cases="cases", hospital="hospital", deaths="deaths"),
    }
    for name, model in models.items():
        yield f"{name}'s parameters", list(model.params)
        yield f"{name}'s free parameters", in_order(key for key, one in model.params.items() if hasattr(one, "start"))
        yield f"{name}'s states", in_order(model.states)
        for part in ("derived", "observed", "inputs"):
            yield f"{name}'s {part}", list(getattr(model, part))
        yield f"A {name} has", [member for member in dir(model) if member[0] != "_"]


def results() -> Facts:
    """What users receive but do not import, and the columns of its tables, from a local level on simulated data."""
    model = se.StateSpaceModel(
        ["level"],
        {"q": se.Positive(1.0), "r": se.Positive(1.0)},
        transition=lambda x, p, u: {"level": x.level},
        observation=lambda x, p, u: {"y": se.Normal(x.level, var=p.r)},
        process_var=lambda x, p, u: {"level": p.q},
        initial_mean=lambda p: {"level": 0},
        initial_var=lambda p: {"level": np.inf},
    )
    shocks, dates = np.random.default_rng(0).normal(size=(2, 60)), pd.date_range("2020-03-01", periods=60, name="date")
    data = pd.DataFrame({"y": 50 + shocks[0].cumsum() + shocks[1]}, dates)
    fit = se.fit(model, data[:-1])
    bootstrap, posterior = se.bootstrap(fit, 39, n_jobs=1), se.load(TESTS / "storage/saved/format-1-posterior.ssmepi")
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(path := Path(folder) / "data.csv")
        inspection = se.data.inspect_table(path)
    received = {
        "A Fit": fit,
        "An appended Fit": fit.append(data[-1:]),
        "A States": fit.states,
        "A Summary": fit.summary(),
        "A Bootstrap": bootstrap,
        "A Profile": se.profile(fit, "q"),
        "A Posterior": posterior,
        "A Backtest": se.backtest(model, data, "y", start=dates[44], horizons=1, n_jobs=1),
        "A Likelihood": se.Likelihood(model, data),
        "A Report": se.Report("Title"),
        "A Delay": se.Delay([0.5, 0.5]),
        "A declaration": model.params["q"],
        "A cleaned table": se.data.fix_negatives(data, policy="missing"),
        "An inspection": inspection,
    }
    tables = {
        "fit.conf_int()": fit.conf_int(),
        "fit.bands()": fit.bands(),
        "fit.residual_tests()": fit.residual_tests(),
        "fit.forecast()": fit.forecast(2, draws=bootstrap),
        "fit.hubverse()": fit.hubverse("y", "here", draws=bootstrap),
        "bootstrap.conf_int()": bootstrap.conf_int(),
        "se.simulate()": se.simulate(model, fit.params, 3, state={"level": 0.0}, seed=0),
        "se.fit_regions()": se.fit_regions(model, data.assign(region="here"), n_jobs=1),
    }
    for name, result in received.items():
        yield from members(name, result)
        tables |= {f"{name}'s {member}": getattr(result, member) for member in dir(result) if member[0] != "_"}
    for name, table in tables.items():
        if isinstance(table, pd.DataFrame):
            yield f"{name} has the columns", list(map(str, table.columns))


def analysis_file() -> Facts:
    try:
        settings, reading = (importlib.import_module(f"ssmepi.analysis.{name}") for name in ("settings", "reading"))
    except ModuleNotFoundError:  # where version 0.1.0 kept them
        settings, reading = (importlib.import_module(f"ssmepi.report.analysis.{n}") for n in ("settings", "reading"))
    if hasattr(settings, "_SCHEMA"):  # version 0.1.0 again
        top, sections = settings._SCHEMA, {key: keys for key, keys in settings._SCHEMA.items() if type(keys) is dict}
    else:
        top, sections = settings.Top.model_fields, settings.KEYS
    yield "analysis.toml has the keys", [*top, *(f"{name}.{key}" for name, keys in sections.items() for key in keys)]
    yield "analysis.toml has the cleaning steps", list(reading._STEPS)


def commands() -> Facts:
    context = click.Context(main)
    named = {f"ssmepi {name}": main.get_command(context, name) for name in main.list_commands(context)}
    for name, command in {"ssmepi": main, **named}.items():
        assert command is not None
        facts = ["can be run"]
        positional = [one for one in command.params if isinstance(one, click.Argument)]
        for one in command.params:
            described = one.to_info_dict()
            flags = [f"argument {positional.index(one)}"] if one in positional else [*one.opts, *one.secondary_opts]
            for flag in flags:
                facts.append(flag + REQUIRED if one.required else f"{flag} is {described['default']} by default")
                facts.append(f"{flag} takes {0 if described.get('is_flag') else one.nargs} values")
                facts += [f"{flag} may be {choice}" for choice in getattr(one.type, "choices", ())]
                facts += [f"{flag} may be repeated"] if one.multiple else []
        yield f"$ {name}", facts


def interface() -> dict[str, list[str]]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", se.SsmepiWarning)
        parts = (exports, ready_made_models, results, analysis_file, commands)
        return {thing: facts for part in parts for thing, facts in part() if facts}


if __name__ == "__main__":
    lines = [f"{json.dumps(thing)}: {json.dumps(facts)}" for thing, facts in interface().items()]
    (TESTS / "released" / f"interface-{se.__version__}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
