"""Fitted models, which give a second opinion on a bubble. The monitor uses them only through `interface`."""
