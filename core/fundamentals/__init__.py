"""The part of a price-payoff ratio that fundamentals explain, by IVX or a VAR (Shi and Phillips, §2.2 and §2.3)."""
