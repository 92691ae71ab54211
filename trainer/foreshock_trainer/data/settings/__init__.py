"""The user's options, and the plan that fills their gaps from the data."""
