"""Work on a finished sample or on simulations: `inspect`, `score`, `test`, `fit`, `simulate` and `evaluate`."""
