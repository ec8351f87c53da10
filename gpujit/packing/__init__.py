"""Private: from an instance to integers and back."""
