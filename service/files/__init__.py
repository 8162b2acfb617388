"""What the packages above need to read and write users' files.

`toml` reads settings, `cells` reads and writes cell files and has the presets, `html` makes a
page, and `outputs` replaces a file in one step. Bad input raises `errors.InputError`.
"""
