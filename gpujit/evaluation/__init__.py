"""What `Evaluator` asks: costs in the user's units, for sequences that may have a past or leave jobs out."""
