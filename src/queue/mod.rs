//! Johnson's stochastic distributed work queue.

#[allow(dead_code, unused_imports, reason = "each transport uses a part of it")]
pub(crate) mod protocol;
