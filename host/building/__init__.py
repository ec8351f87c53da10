"""The builder: a serial schedule generation scheme, and the only compiled code that knows every rule."""
