//! What the user sees: tables for the terminal, CSV, and the HTML page.

pub(crate) mod csv;
pub(crate) mod html;
pub(crate) mod overview;
pub(crate) mod text;
