"""A fitted model as it follows its series: it filters, refits and forecasts."""
