"""One folder for each analysis, with its result, its computation, its thresholds and its figures."""
