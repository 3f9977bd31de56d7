"""A local protocol as programs that devices run: one for each party, or one for both."""
