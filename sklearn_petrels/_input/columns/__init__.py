"""The kinds of column, and which of them an imputer models."""
