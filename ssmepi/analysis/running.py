"""Runs an analysis file."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from ssmepi.analysis.building import ModelMaker, check_outlook, estimator_of, outlook_of
from ssmepi.analysis.overview import add_overview
from ssmepi.analysis.reading import add_data, prepare
from ssmepi.analysis.settings import read_settings
from ssmepi.errors import NumericalError, suggest
from ssmepi.inference.bootstrap.refitting import bootstrap
from ssmepi.inference.fit.fitting import fit
from ssmepi.inference.fit.result import Fit
from ssmepi.inference.regions.fitting import fit_regions
from ssmepi.report.folder import check_writable
from ssmepi.report.standard.report import Report
from ssmepi.report.standard.sections import Contents, add_fit, collecting_warnings, describe
from ssmepi.report.standard.wording import day


class Analysis:
    """An analysis file, read and checked, with its data. Nothing is written until `run` has all the results."""

    def __init__(self, path: Path, out: Path | None, n_jobs: int, say: Callable[[str], Any]) -> None:
        self._settings = settings = read_settings(path)
        self._n_jobs, self._say = n_jobs, say
        self._seed, self._alpha = settings.values.get("seed", 0), round(1 - settings.values.get("level", 95) / 100, 12)
        self._title = settings.values.get("title", Path(settings["data"]["file"]).stem)
        self._folder = out or settings.file(settings.values.get("out", "results"))
        check_writable(self._folder)
        self._options = {
            "estimator": estimator_of(settings, self._seed),
            "fixed": settings["model"].get("fixed"),
            "starts": settings["fit"].get("starts"),
            "seed": self._seed,
        }
        self._outlook, self._maker, self._prepared = outlook_of(settings), ModelMaker(settings), prepare(settings)

    def run(self) -> tuple[Report, Path]:
        report = self._by_region() if self._settings["regions"] else self._whole()
        add_data(report, self._settings, self._prepared)
        return report, report.write(self._folder)

    def _report(self, title: str, lead: str) -> Report:
        settings = self._settings
        report = Report(title, lead, seed=self._seed, command=f"ssmepi fit {settings.path.name}")
        for path in filter(None, (settings.path, settings.file(settings["data"]["file"]), self._maker.file)):
            report.add_source(path)
        return report

    def _whole(self) -> Report:
        table, early = self._prepared.table, Report("")
        self._say(f"Fitting {len(table):,} rows. A model that is new is compiled first.")
        with collecting_warnings(early):
            model = self._maker(None, table)
            check_outlook(self._settings, model)
            fitted = fit(model, table, **self._options)
        report = self._report(self._title, describe(fitted))
        for warning in early.warnings:
            report.add_warning(warning)
        self._add_fit(report, fitted)
        return report

    def _add_fit(self, report: Report, fitted: Fit) -> pd.DataFrame:
        draws, asked, outlook = None, self._settings["bootstrap"], self._outlook
        if asked:
            if outlook.horizon is not None:
                # A slip in a scenario should not cost a whole bootstrap.
                with collecting_warnings(Report("")):
                    fitted.forecast(
                        outlook.horizon, scenario=outlook.scenarios, variables=outlook.variables, n=2, seed=0
                    )
            self._say(f"Bootstrapping, with {asked['replicates']:,} replicates.")
            with collecting_warnings(report):
                draws = bootstrap(
                    fitted, asked["replicates"], asked.get("method"), seed=self._seed, n_jobs=self._n_jobs
                )
        profiles = self._settings["fit"].get("profiles", ())
        bands = add_fit(report, fitted, Contents(draws, outlook, profiles, self._alpha, self._seed))
        with tempfile.TemporaryDirectory() as scratch:
            for name, result in {"fit.ssmepi": fitted, "bootstrap.ssmepi": draws}.items():
                if result is not None:
                    result.save(Path(scratch, name))
                    report.add_file(Path(scratch, name).read_bytes(), name)
        return bands

    def _by_region(self) -> Report:
        settings, table = self._settings, self._prepared.table
        regions, column = settings["regions"], settings["regions"]["column"]
        names, each = list(table[column].dropna().unique()), regions.get("reports", True)
        if not each and (settings["bootstrap"] or settings["forecast"] or settings["fit"].get("profiles")):
            raise settings.error(
                "reports = false gives estimates alone. Remove it, or the bootstrap, forecast and profiles."
            )
        for key, values in regions.get("options", {}).items():
            for name in (name for name in names if name not in values):
                raise settings.error(f"[regions.options] gives no {key!r} for {name!r}. {suggest(name, values)}")
        count = f"{len(names):,} region{'s' * (len(names) != 1)}"
        span = f"from {day(table.index[0])} to {day(table.index[-1])}"
        report = self._report(self._title, f"{settings['model']['name']}, fitted to {count}, each on its own, {span}.")
        self._say(f"Fitting {count}. A model that is new is compiled first.")
        # The overview names each region that failed, so the warning that counts them is not needed.
        with collecting_warnings(Report("")):
            results = fit_regions(
                self._maker,
                table,
                region=column,
                values=regions.get("fixed"),
                **self._options,
                n_jobs=self._n_jobs,
                keep_fits=True,
            )
        fits = results.pop("fit").dropna()
        if fits.empty:
            raise NumericalError(f"No region could be fitted. {results.index[0]}: {results['warnings'].iloc[0]}")
        check_outlook(settings, fits.iloc[0].model)
        reports, bands = {}, {}
        for name, fitted in fits.items() if each else ():
            self._say(f"Reporting on {name}.")
            own = self._report(f"{self._title}: {name}", describe(fitted))
            if self._prepared.cleaning:
                own.add_finding("The data were cleaned. The overview of all regions says how.", "Changes to the data")
            try:
                bands[name] = self._add_fit(own, fitted)
                reports[name] = own
            except NumericalError as error:
                report.add_warning(f"{name} has estimates but no report. {error}")
        add_overview(report, results, bands, reports, self._alpha)
        return report
