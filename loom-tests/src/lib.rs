//! The models are in `tests/`. They compile only with `--cfg waitline_loom`.
