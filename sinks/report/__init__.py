"""Results as people read them: the HTML report, the status page and matplotlib figures."""
