"""From values to readings and episodes, an observation at a time and without look-ahead."""
