"""The density study: levels x p x methods, with its checkpoint, tables and figures."""
