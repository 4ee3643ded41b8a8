"""The simplest smart charging: it needs no price and no message, only the time of departure."""

from feederlab.engine.mechanism import Mechanism, Orders
from feederlab.report import theme


class EvenCharging(Mechanism):
    """Each car spreads its charge evenly over its stay; the DSO dims when it must."""

    needs_market = loses_messages = False
    steers = ("ev",)
    colour = theme.SKY

    def clear(self, step: int) -> Orders:
        cars = self.model.fleet.envelopes.get("ev")
        return Orders({"ev": cars.least_kw} if cars else {})
