"""One module for each command: its docstring is its help, and it has `add_options` and `run`.

They import nothing numerical until they run, so that --help is quick.
"""
