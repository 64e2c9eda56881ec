"""Small summaries of many profiles, each with an associative merge that changes neither side."""
