"""The one form that all input takes: `Data`, whose `Rows` come in `Block`s of observed entries."""
