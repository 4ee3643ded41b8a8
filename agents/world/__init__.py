"""What a run takes as given: the consumers, their cars, the weather and the prices."""
