"""The parts that the six network baselines share."""
