"""The keys of every summary. At run time each is a plain dict; docs/results.md explains them.

A summary is never changed once it is made. Derive a new one: `{**summary, "homes": homes}`.

A design's own figures stand beside these keys. The design declares them in a TypedDict of its own,
returns that from `Mechanism.summary`, and reads it with `cast(ItsFigures, result.summary)`.
"""

from typing import Any, Literal, NotRequired, TypeAlias, TypedDict, final

from feederlab.core.notes import Noted
from feederlab.scenarios.schema.inputs import InputRecord as InputRecord

# A comparison has no summary of its own. It is a folder of runs that have a `rank`.
ResultKind: TypeAlias = Literal[
    "run", "case", "sweep", "hosting", "invest", "baseline", "calibration"
]
# Values by dotted field name, as `overrides` takes them.
Overrides: TypeAlias = dict[str, Any]


class Stamp(TypedDict):
    """What kind of result it is, and what made it."""

    result_kind: ResultKind
    format_version: int
    versions: dict[str, str]


class FileDigest(TypedDict):
    """A file that was read."""

    file: str
    sha256: str


# The parts of a run's summary.


class EnergyTotals(TypedDict):
    """Energy by source and by kind of loss."""

    conventional_kwh: float
    wind_kwh: float
    pv_kwh: float
    generator_kwh: float
    export_kwh: float
    losses_kwh: float
    equipment_kwh: float
    pv_curtailed_kwh: float
    plants_curtailed_kwh: float
    wind_unused_kwh: float
    dimmed_kwh: float
    lost_load_kwh: float
    forgone_kwh: float
    payback_kwh: float
    v2g_kwh: float
    heat_kwh: float
    hot_water_late_kwh: float
    renewable_share: float | None


class EnergyLikeForLike(TypedDict):
    """Import and its CO2, with the energy that a run has left to later. `Summary` has these too."""

    conventional_kwh: float
    wind_kwh: float
    emissions_kg: float
    renewable_share: float | None


class EvRequests(TypedDict):
    """What the charging sessions that ended had asked for."""

    ev_requested_kwh: float
    ev_clipped_kwh: float


class BranchLimit(TypedDict):
    """A branch whose limit is not the scenario's."""

    branch: str
    limit_percent: float


class LimitFigures(TypedDict):
    """The limits that applied."""

    voltage_band_pu: list[float] | None
    branch_limits: list[BranchLimit]


class PhaseExtremes(TypedDict):
    """The extremes of one phase."""

    min_vm_pu: float
    max_vm_pu: float
    max_loading_percent: float


class WorstPhase(TypedDict):
    """Where a phase came nearest to a limit, or went furthest beyond it."""

    phase: str
    element: str
    detail: str


class Unbalance(TypedDict):
    """The bus whose voltage was unbalanced most often."""

    element: str
    share_over: float
    meets_en_50160: bool


class PhaseFigures(TypedDict, total=False):
    """What only a run on three phases has."""

    by_phase: dict[str, PhaseExtremes]
    worst_phase: WorstPhase
    max_unbalance_percent: float
    unbalance: Unbalance


class GridFigures(PhaseFigures):
    """Phases and tap changers."""

    phases: int
    tap_operations: NotRequired[float]


class TransformerAgeing(TypedDict):
    """One transformer's peaks and its loss of life."""

    transformer: str
    max_loading_percent: float
    max_oil_c: float
    max_hot_spot_c: float
    loss_of_life_hours: float


class TransformerFigures(TypedDict):
    """Each rated transformer, and the worst of them."""

    transformers: list[TransformerAgeing]
    max_hot_spot_c: float | None
    loss_of_life_hours: float | None


class Bottleneck(TypedDict):
    """A limit that was the tightest in some congested steps."""

    element: str
    limit: str
    kind: str
    index: int | None
    steps: int
    excess_percent: float


class Service(TypedDict):
    """The figures that decide whether a run is adequate."""

    ev_unserved_share: float
    cold_hours: float
    pv_curtailed_share: float
    park_curtailed_share: float


class CostParts(TypedDict):
    """A cost by cause, or the difference of two, in EUR."""

    timing: float
    curtailment: float
    losses: float
    comfort: float
    other: float


class FeederFigures(TypedDict):
    """What a run is held against another by."""

    system_cost: float
    max_loading_percent: float
    congested_steps: int
    dimmed_kwh: float


class Reference(FeederFigures):
    """The run under the reference tariff."""

    tariff: str


class Without(FeederFigures):
    """The same run under the design that this one is held against."""

    mechanism: str
    peak_import_kw: float
    peak_export_kw: float


class Gaming(TypedDict):
    """Who played what. The amounts come with the same run under honest agents, in EUR."""

    aggregators: list[str]
    consumers: int
    strategies: dict[str, float]
    learned_level: float | None
    favoured_level: float | None
    gamer_gain: NotRequired[float]
    dso_loss: NotRequired[float]
    other_homes_loss: NotRequired[float]
    other_parties_loss: NotRequired[float]
    system_loss: NotRequired[float]
    honest: NotRequired[FeederFigures]


GamingCost: TypeAlias = Literal[
    "gamer_gain", "dso_loss", "other_homes_loss", "other_parties_loss", "system_loss"
]


class Needs(TypedDict):
    """What a design's operator must know and control; None where the design does not say."""

    know: list[str] | None
    control: list[str] | None


class Sharing(TypedDict):
    """What it took to leave no consumer worse off than under another design."""

    against: str
    compensated: int
    compensation_eur: float
    subsidy_eur: float


class GroupChange(TypedDict):
    """What changes for a group of consumers against the reference, in EUR."""

    count: int
    mean_bill_change: float
    mean_change: float
    worse_off_share: float
    better_off_share: float
    worst_loss: float


class Breakdown(TypedDict):
    """The reference in words, and what changes against it for each group."""

    reference: str
    businesses: NotRequired[GroupChange]
    by_ownership: dict[str, GroupChange]
    by_distance: dict[str, GroupChange]
    by_consumption: dict[str, GroupChange]
    by_tariff: dict[str, GroupChange]


class HomeChanges(GroupChange, Breakdown):
    """Winners and losers: all homes, and each group of them."""


class Errors(TypedDict):
    """How a simulated power differs from the measured one, as shares; None if that is not known."""

    cv_rmse: float | None
    bias: float | None
    peak_error: float | None


class Match(Errors):
    """The errors of one quantity at one place, over so many `intervals`."""

    point: str
    unit: str
    intervals: int
    measured_peak: float | None
    simulated_peak: float | None


# What a comparison adds to each of its runs.


class Interval(TypedDict):
    """A mean over the seeds with its confidence interval, which is `clear` if it excludes zero."""

    mean: float
    low: float
    high: float
    clear: bool


class Shortfalls(TypedDict):
    """What consumers go without. A run's summary has these keys too."""

    lost_load_kwh: float
    ev_unserved_kwh: float
    ev_beyond_reach_kwh: float
    discomfort_kelvin_hours: float
    forgone_kwh: float


Shortfall: TypeAlias = Literal[
    "lost_load_kwh",
    "ev_unserved_kwh",
    "ev_beyond_reach_kwh",
    "discomfort_kelvin_hours",
    "forgone_kwh",
]


class LeadParts(TypedDict):
    """A market's gain over the best rule, in EUR: what it owes to the limits, and the rest."""

    congestion: float
    anyway: float


class Standing(TypedDict, total=False):
    """A design's place among others, as docs/scoring.md defines it.

    Every run of a comparison has the keys down to `party_gains`. A market has `would_join`, and the
    best one the figures of its control runs. The rest take several seeds.
    """

    rank: int | None
    unranked: str | None
    welfare_gain: float | None
    gain_share: float | None
    gain_parts: dict[str, float] | None
    best_rule: str | None
    gain_over_rule_parts: dict[str, float] | None
    gain_over_rule: float | None
    gain_over_rule_per_home: float | None
    surplus: dict[str, float] | None
    party_gains: dict[str, float] | None

    would_join: float | None
    lead_parts: LeadParts | None
    participation_cost: float

    seeds: int
    mean_cost: float
    differences: dict[str, Interval]
    seeds_congested: int
    gaming_over_seeds: dict[GamingCost, Interval]
    mean_shortfalls: Shortfalls


class SensitivityCase(TypedDict):
    """A design's standing with one assumption changed."""

    assumption: str
    value: str
    set: Overrides
    cost: float
    rank: int | None
    best_rule: str | None
    gain_over_rule: float | None
    gain_over_rule_per_home: float | None
    winner: str | None
    changes_winner: bool


@final
class Summary(
    Stamp, Noted, EnergyTotals, EvRequests, LimitFigures, GridFigures, TransformerFigures, Standing
):
    """The summary of a run. Money is in EUR."""

    scenario: str
    mechanism: str
    needs_market: bool
    needs: Needs | None
    inputs: list[InputRecord]
    days: int
    steps: int
    scored_steps: int
    households: int
    devices: dict[str, int]
    simulate_s: float
    messages: int
    bytes: int

    balance_error_kwh: float
    volt_watt_kwh: float
    metered_import_kwh: float
    home_base_load_kwh: float | None
    emissions_kg: float
    with_stored_energy: EnergyLikeForLike | None

    max_dimmed_hours: float
    ev_unserved_kwh: float
    ev_beyond_reach_kwh: float
    discomfort_kelvin_hours: float
    service: Service

    max_loading_percent: float
    overloaded_steps: int
    congested_steps: int
    violated_steps: int
    whole_run_violated_steps: int
    min_vm_pu: float
    max_vm_pu: float
    event_steps: dict[str, int]
    bottlenecks: list[Bottleneck]
    loaded_lines: list[int]
    unrated_branches: list[str]
    unsupplied_buses: list[int]
    unchecked: list[str]

    system_cost: float
    whole_run_cost: float
    costs: dict[str, float]
    cost_parts: CostParts
    net_positions: dict[str, float]
    settled_positions: dict[str, float]
    balances: dict[str, float]
    dso_payments: float
    tariff: str
    base_load_price: float
    mean_home_cost: float | None
    bill_items: dict[str, float]
    # By column of the table `consumers`, and then by quantile or third of the distance.
    spread: dict[str, dict[str, float]]

    measured: NotRequired[list[Match]]
    gaming: NotRequired[Gaming]
    sharing: NotRequired[Sharing]
    # Of the optimum, which others are measured against: how far it may be from the best possible.
    gap: NotRequired[float]
    proven: NotRequired[bool]

    # These come from further runs.
    network_scale: NotRequired[float]
    reference: NotRequired[Reference]
    homes: NotRequired[HomeChanges]
    without: NotRequired[Without]
    sensitivity: NotRequired[list[SensitivityCase]]


@final
class Collapse(TypedDict):
    """Stands for the summary of a trial whose power flow found no solution, and says why."""

    format_version: int
    collapsed: str


# What a planning study learns from one run. `"collapsed" in trial` tells the two apart.
Trial: TypeAlias = Summary | Collapse


# The other kinds of result.


class CaseSummary(Stamp, Noted):
    """The summary of a cleared case. Its market adds figures of its own."""

    case: str
    market: str
    solver: str
    objective: float
    inputs: list[InputRecord]
    proven: NotRequired[bool]
    # The varied fields and the figures of each point, if the case has `vary`.
    study: NotRequired[list[dict[str, Any]]]


class SweepSummary(Stamp, Noted):
    """The summary of a sweep."""

    sweep: str
    set: Overrides
    varied: list[str]
    runs: int
    failed: int
    resumed: int
    inputs: list[FileDigest]


class PlanningSummary(Stamp, Noted):
    """What the summaries of `hosting` and `invest` share."""

    study: str
    scenario: str
    failures: dict[str, str]
    runs: int
    resumed: int
    inputs: list[FileDigest]
    households: int


class HostingAnswer(Noted):
    """How many devices one design hosts, and what stops one more."""

    mechanism: str
    hosted: int
    by_seed: list[int]
    limited_by: str | None
    fails_on: list[str]
    bottleneck: Bottleneck | None
    set: Overrides | None
    next_set: Overrides | None
    # The least and the most that are hosted within a fit's intervals.
    hosted_range: NotRequired[list[int]]


class HostingSummary(PlanningSummary):
    """The summary of a search for hosting capacity."""

    designs: dict[str, HostingAnswer]
    of: str
    existing: int
    seeds: int


class PricedMeasure(TypedDict):
    """One measure of a reinforcement."""

    kind: str
    index: int
    what: str
    eur: float


class Reinforcement(TypedDict):
    """The cheapest plan that was found. Its figures are None if there is none."""

    reinforcement_eur: float | None
    least_eur: float | None
    set: Overrides | None
    measures: list[PricedMeasure]
    limited_by: str | None


class Timeline(Reinforcement):
    """When today's grid first fails, and the plan for the last year."""

    first_year: int
    last_year: int
    needed_in: int | None
    present_value_eur: float | None
    waiting_eur: float | None


class YearlyFigures(TypedDict):
    """A design's cost in a year. All are None if no plan makes it adequate."""

    annual_cost: float | None
    annual_parts: dict[str, float] | None
    dso_payments_eur: float | None
    plain_home_eur: float | None


class FitRange(TypedDict):
    """The least and the most within a fit's intervals. None is more than was searched."""

    reinforcement_eur: list[float | None]
    annual_cost: list[float | None]
    needed_in: list[float | None]


class InvestAnswer(Reinforcement, YearlyFigures, Noted):
    """One design's reinforcement and yearly cost."""

    mechanism: str
    needs_market: bool
    grid: str | None
    timeline: Timeline | None
    break_even_eur: float | None
    break_even_against: str | None
    fit_range: NotRequired[FitRange]


class InvestSummary(PlanningSummary):
    """The summary of an investment study."""

    designs: dict[str, InvestAnswer]


class Response(TypedDict):
    """What was measured in an event, against its baseline."""

    baseline_kwh: float
    meter_kwh: float
    response_kwh: float
    response_kw: float


class MeterResponse(Response):
    """One meter's response, and the days that its baseline comes from."""

    adjustment_kw: float
    days: str


class FailedMethod(TypedDict):
    """Why a method gives no baseline."""

    error: str


class BaselineSummary(Stamp, Noted, FileDigest, Response):
    """The summary of an event's measured performance."""

    event: str
    timezone: str | None
    method: str
    meters: dict[str, MeterResponse]
    methods: dict[str, Response | FailedMethod]
