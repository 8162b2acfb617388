"""Each paper's figures, worked out again. `make papers` puts them in docs/validation.md."""
