"""The pulses themselves: the first few, and averages through the observation."""
