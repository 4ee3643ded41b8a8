"""Ways to bid, forecast and trade that several designs share."""
