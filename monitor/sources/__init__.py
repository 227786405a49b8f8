"""Where observations come from. A new source implements `interface.Source`, and is listed in `registry`."""
