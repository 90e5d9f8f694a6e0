"""A fitted model together with the latest rows: it filters, refits and forecasts."""
