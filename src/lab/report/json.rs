//! The JSON form of a report.

use std::collections::BTreeMap;

use serde::ser::SerializeMap;
use serde::{Serialize, Serializer};

use super::{Report, Source};
use crate::model::Metric;

impl Report {
    /// The version of the command's JSON. It rises only when a key changes its meaning or goes.
    pub const FORMAT: u32 = 1;
}

impl Serialize for Report {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let mut map = out.serialize_map(None)?;
        map.serialize_entry("format", &Self::FORMAT)?;
        map.serialize_entry("system", self.system)?;
        map.serialize_entry("inputs", &self.inputs)?;
        map.serialize_entry("warnings", &self.warnings)?;
        map.serialize_entry("results", &BySource(&self.results))?;
        map.serialize_entry("ci95", &BySource(&self.ci95))?;
        map.serialize_entry("details", &self.details)?;
        if let Some(plan) = &self.plan {
            map.serialize_entry("plan", plan)?;
        }
        map.serialize_entry("conclusive", &self.inconclusive.is_none())?;
        map.serialize_entry("verdict", &self.verdict())?;
        map.end()
    }
}

struct BySource<'a>(&'a BTreeMap<Source, Vec<Metric>>);

impl Serialize for BySource<'_> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let sources = self.0.iter();
        out.collect_map(sources.map(|(source, metrics)| (source.name(), ByName(metrics))))
    }
}

/// A metric that is not known is left out, so that every value is a number.
struct ByName<'a>(&'a [Metric]);

impl Serialize for ByName<'_> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let metrics = self.0.iter();
        out.collect_map(metrics.filter_map(|metric| Some((metric.name, metric.value?))))
    }
}
