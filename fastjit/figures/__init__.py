"""What a study needs to show its results: figures as plain data, findings in words, and reading saved results."""
