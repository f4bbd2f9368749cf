"""Mode search, sampling, diagnostics, the saved fit, forecasts and model comparison."""
