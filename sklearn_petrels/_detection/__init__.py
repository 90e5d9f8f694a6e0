"""The anomaly detector's scores and threshold."""
