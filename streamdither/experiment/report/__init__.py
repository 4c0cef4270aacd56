"""A sweep's page, plots and tables."""
