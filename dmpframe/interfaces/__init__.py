"""The base classes of the extension points."""
