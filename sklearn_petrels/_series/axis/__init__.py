"""The time axis: from the time and group columns to each row's series and step."""
