"""The built-in models. Each is one file, written against the public `Model` alone."""
