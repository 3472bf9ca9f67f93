"""Voltage with voltage: two neurons fluctuate together by as much input as they share."""
