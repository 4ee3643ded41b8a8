"""What the model asks of a mechanism."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd

from feederlab.agents.consumer import Consumer
from feederlab.core.arrays import Floats

if TYPE_CHECKING:
    from feederlab.model import FeederModel


@dataclass(frozen=True)
class Orders:
    """The outcome of one step's clearing.

    Attributes:
        setpoints: Each device's power, by kind. A kind left out does what it does unsteered.
        prices: The price at each node, if the mechanism has any.
        q_kvar: The reactive consumption at each node, if the mechanism changes it.
        shed_kw: By consumer, the part of a cut in base load that nobody has agreed to.
    """

    setpoints: Mapping[str, Floats] = field(default_factory=dict)
    prices: Floats | None = None
    q_kvar: Floats | None = None
    shed_kw: Floats | None = None


class Mechanism:
    """A market design. The first line of a subclass's docstring describes it to users.

    `__init__` raises `NotApplicableError` if the design cannot run on the model's scenario.

    Attributes:
        dso_curtails: Whether the DSO dims what would still break a limit.
        signals_every_step: Whether devices expect a signal, and so notice a lost one.
        loses_messages: Whether the scenario's lost messages apply at all.
        consumer_class: The class of all its consumers.
    """

    dso_curtails: ClassVar[bool] = True
    signals_every_step: ClassVar[bool] = False
    loses_messages: ClassVar[bool] = True
    consumer_class: ClassVar[type[Consumer]] = Consumer

    def __init__(self, model: "FeederModel") -> None:
        self.model = model

    def day_ahead(self, day: int) -> None:
        """Act before the first step of a day."""

    def clear(self, step: int) -> Orders:
        """Decide a step."""
        return Orders()

    def settle(self, step: int) -> None:
        """Book a step, once `model.validated` holds what really happened.

        Unless a design has someone else do it, the supplier buys the consumers' energy.
        """
        self.model.supplier.buy(step, float(self.model.validated.flow.p_kw.sum()))

    def summary(self) -> dict[str, Any]:
        """Return figures to add to the run's summary. Sentences under `notes` join its notes."""
        return {}

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return tables to add to the run's result, beyond the data collector's."""
        return {}
