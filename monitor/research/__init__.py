"""Work on finished samples or simulations: `inspect`, `score`, `sweep`, `test`, `fit`, `simulate` and `evaluate`."""
