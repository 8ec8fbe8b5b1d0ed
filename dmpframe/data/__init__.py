"""Networks, cascades and results, as integer arrays with their labels beside them."""
