"""The local web page and its JSON API: a thin front, like the command line."""
