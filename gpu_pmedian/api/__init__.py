"""The public names. They check their arguments, call the layers below and word messages for Python."""
