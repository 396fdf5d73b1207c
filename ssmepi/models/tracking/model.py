"""A renewal model with drifting transmission, testing and severity, for daily counts."""

from ssmepi.core.arguments import names, number
from ssmepi.core.drift import Drift
from ssmepi.core.parameters.declarations import Bounded, Declaration, Positive
from ssmepi.errors import ModelError
from ssmepi.models.ready_made import ReadyMade
from ssmepi.models.tracking.dynamics import RATIO_SD, RATIOS, TrackingEquations
from ssmepi.models.tracking.stages import Chain, Days, stage_lengths

# docs/tracking.md says how these settings were chosen. Estimated from one area's rows, they forecast worse.
_TRANSMISSION = Drift(0.008, damping=0.9, reversion=0.03, initial_sd=0.5, initial_slope_sd=0.02)
_RATIO_STEPS = {"cases": Bounded(0.03, 0.3, start=0.08), "hospital": 0.02, "deaths": 0.05}
_FIRST_RATIOS = {"cases": 1.0, "hospital": 0.1, "deaths": 0.02}
_NOISE = {
    "cases": Bounded(0.02, 3, start=0.25),
    "hospital": Bounded(0.01, 3, start=0.02),
    "deaths": Bounded(0.02, 3, start=0.25),
}


class Tracking(ReadyMade):
    """Tracks the reproduction number of an epidemic from daily counts, and forecasts them a few weeks ahead.

    Infections follow a renewal equation whose reproduction number drifts. Cases, hospital admissions and deaths are
    each a drifting share of earlier infections. The counts are negative binomial with rare outliers, so a backlog
    hardly moves the estimates. A negative count is refused: make it NaN with ``se.data.fix_negatives``. The data
    may begin anywhere, also in mid-epidemic or on days of zeros.

    The derived quantities are ``R_t``, ``infections``, and for each series its ratio to infections: ``detection_t``,
    ``admission_t`` and ``fatality_t``. Counts cannot reveal how many infections go unseen, so only the changes in
    those ratios, and the ratios between them, have a meaning.

    Only what belongs to the reporting is estimated: each series' noise (``cases_noise``, ...: its coefficient of
    variation beyond Poisson) and ``detection_sd``. The other drifts have a fixed pace (``R_sd``, ``fatality_sd``, ...),
    which `with_params` changes or frees. ``R_t`` is drawn slowly towards 1, so its latest values lean that way.

    Parameters
    ----------
    cases, hospital, deaths : str, optional
        The columns of each day's new cases, of the patients in hospital, and of each day's deaths. Name at least one.
    generation_time : (mean, sd) in days, or Delay
        From an infection to those that it causes. This and the other defaults are round figures for COVID-19 in 2020.
    case_delay, admission_delay, death_delay : (mean, sd) in days, or Delay
        From infection to the report of the case, to admission, and to the report of the death.
    hospital_stay : float
        The mean number of days in hospital.
    weekdays : bool
        Whether cases and deaths have day-of-week effects.
    """

    def __init__(
        self,
        *,
        cases: str | None = None,
        hospital: str | None = None,
        deaths: str | None = None,
        generation_time: Days = (5.5, 2.5),
        case_delay: Days = (9, 4.5),
        admission_delay: Days = (11, 5.5),
        death_delay: Days = (20, 9.5),
        hospital_stay: float = 14,
        weekdays: bool = True,
    ) -> None:
        given = {"cases": cases, "hospital": hospital, "deaths": deaths}
        columns = {role: column for role, column in given.items() if column is not None}
        if not columns:
            raise ModelError('Name the column of at least one series, as in Tracking(cases="cases", deaths="deaths").')
        names(columns.values(), "columns that the model observes")
        if number(hospital_stay, "hospital_stay") < 1:
            raise ModelError(f"hospital_stay is the mean number of days in hospital, at least 1, not {hospital_stay}.")
        delays = {
            "generation": (generation_time, "generation_time"),
            "cases": (case_delay, "case_delay"),
            "hospital": (admission_delay, "admission_delay"),
            "deaths": (death_delay, "death_delay"),
        }
        chains = {name: Chain(name, stage_lengths(*delays[name])) for name in ("generation", *columns)}
        equations = TrackingEquations(columns, chains, [role for role in columns if weekdays and role != "hospital"])

        first = {"R": 1.0} | {RATIOS[role]: _FIRST_RATIOS[role] for role in columns}
        params: dict[str, Declaration] = {name: Positive(value) for name, value in first.items()}
        params |= {f"{role}_noise": _NOISE[role] for role in columns} | {"imports": 0.02}
        params |= {"hospital_stay": hospital_stay, "occupancy_sd": 0.015} if "hospital" in columns else {}
        params |= {"weekday_sd": 0.005} if equations.weekday_states else {}
        params |= {name: days for chain in chains.values() for name, days in chain.params.items()}
        # The first series sets the scale of infections, which the data cannot.
        drift = {"R": _TRANSMISSION} | {
            RATIOS[role]: Drift(_RATIO_STEPS[role], initial_sd=RATIO_SD if position else 0.0)
            for position, role in enumerate(columns)
        }
        super().__init__(
            equations.states,
            params,
            transition=equations.transition,
            observation=equations.observation,
            process_var=equations.process_var,
            initial_mean=equations.initial_mean,
            initial_var=equations.initial_var,
            derived=equations.derived,
            drift=drift,
            step="D",
        )
        # They were declared positive only to drift on a log scale. The filter learns their first values.
        self._define(self._structure, self._equations, self._params | first)
