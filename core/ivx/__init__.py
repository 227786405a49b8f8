"""The part of a price-payoff ratio that fundamentals explain, by IVX (Shi and Phillips, §2.3.2 and Appendix A)."""
