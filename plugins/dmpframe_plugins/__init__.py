"""The plugins that ship with dmpframe. They use only its public names."""
