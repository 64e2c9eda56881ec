"""The paper's jitter model, fitted to data."""
