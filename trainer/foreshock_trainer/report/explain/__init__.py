"""Each sensor beside its expected value, as a table or as charts."""
