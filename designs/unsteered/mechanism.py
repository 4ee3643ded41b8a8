"""No control at all, and curtailment by the DSO alone."""

from feederlab.engine.mechanism import Mechanism
from feederlab.report import theme


class NoControl(Mechanism):
    """Charge on arrival; nobody intervenes."""

    needs_market = dso_curtails = False
    colour = theme.RED


class Curtail(Mechanism):
    """No market; the DSO dims devices pro rata when a limit requires it."""

    needs_market = False
    colour = theme.GREY
