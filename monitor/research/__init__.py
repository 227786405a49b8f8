"""Work on a finished sample or on simulations: `test`, `fit`, `simulate` and `evaluate`."""
