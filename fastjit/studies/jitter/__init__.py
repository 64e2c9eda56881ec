"""The jitter: how far long averages of pulses scatter, beyond radiometer noise."""
