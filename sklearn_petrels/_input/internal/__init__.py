"""The internal form of all input: `Data`, whose `Rows` yield `Block`s of observed entries."""
