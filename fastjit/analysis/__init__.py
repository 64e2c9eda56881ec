"""One module for each method: arrays in, a frozen result out."""
