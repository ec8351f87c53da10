"""The strongest search, and the parts that it is made of."""
