"""One `Strategy` for each kind of problem. `solving.strategy_for` chooses among them."""
