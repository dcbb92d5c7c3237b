//! Publishes live statistics to Prometheus, through the `metrics` facade or as a page of text.

mod batch;
mod facade;
mod namesakes;
mod page;

pub use self::facade::Exporter;
pub use self::page::PrometheusPage;
