"""Each row's time of arrival and brightness."""
