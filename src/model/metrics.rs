//! One way for every system's metrics to list themselves.

use super::units::significant;
use super::{Percentile, Probability, Rate, Time};

/// What a metric measures, and so which unit its value has.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum MetricKind {
    /// Seconds.
    Time,
    /// Events per second.
    Rate,
    /// A probability or a share, from 0 to 1.
    Probability,
    /// A plain number, such as a mean queue length.
    Number,
}

impl MetricKind {
    /// Writes a value of this kind for people, with its unit.
    #[must_use]
    pub fn format(self, value: f64) -> String {
        match self {
            Self::Time => Time::of(value).to_string(),
            Self::Rate => Rate::of(value).to_string(),
            Self::Probability => Probability::of(value).to_string(),
            Self::Number => significant(value, 4),
        }
    }
}

/// One field of a system's `Metrics`.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Metric {
    /// The name of the field.
    pub name: &'static str,
    /// The unit of `value`.
    pub kind: MetricKind,
    /// `None` where the source of these metrics does not give this one.
    pub value: Option<f64>,
}

impl Metric {
    /// Whether it is the mean of a time, which has percentiles too.
    pub(crate) fn is_mean_time(&self) -> bool {
        self.kind == MetricKind::Time && Percentile::split(self.name).is_none()
    }
}

/// The `Metrics` of any system, listed by name for code that serves them all.
///
/// This trait is for use with the models of this crate, and not meant to be implemented elsewhere.
pub trait MetricSet: Sized {
    /// Every metric, in the order of the fields.
    fn list(&self) -> Vec<Metric>;

    /// The inverse of [`list`](Self::list): `value` is asked for each field by name.
    #[doc(hidden)]
    fn from_fn(value: impl FnMut(&'static str) -> Option<f64>) -> Self;

    /// The value of the metric called `name`, if there is one and it is known.
    fn get(&self, name: &str) -> Option<f64> {
        self.list().iter().find(|metric| metric.name == name)?.value
    }
}

/// A type that a field of `Metrics` can have.
pub(crate) trait MetricValue {
    const KIND: MetricKind;
    fn to_value(&self) -> Option<f64>;
    fn from_value(value: Option<f64>) -> Self;
}

macro_rules! metric_value {
    ($type:ty, $kind:ident, $get:expr, $of:expr) => {
        impl MetricValue for $type {
            const KIND: MetricKind = MetricKind::$kind;
            fn to_value(&self) -> Option<f64> {
                Some($get(*self))
            }
            fn from_value(value: Option<f64>) -> Self {
                $of(value.unwrap_or(0.0))
            }
        }
    };
}

metric_value!(Time, Time, Time::as_secs_f64, Time::of);
metric_value!(Rate, Rate, Rate::as_per_second, Rate::of);
metric_value!(Probability, Probability, Probability::get, Probability::of);
metric_value!(f64, Number, f64::from, f64::from);

impl<T: MetricValue> MetricValue for Option<T> {
    const KIND: MetricKind = T::KIND;
    fn to_value(&self) -> Option<f64> {
        self.as_ref()?.to_value()
    }
    fn from_value(value: Option<f64>) -> Self {
        value.is_some().then(|| T::from_value(value))
    }
}

/// Declares a struct of metrics and implements [`MetricSet`] for it.
///
/// A field is a `Time`, `Rate`, `Probability` or `f64`, or an `Option` of one. Its name is its
/// key in JSON.
macro_rules! metric_set {
    (
        $(#[$attribute:meta])*
        $visibility:vis struct $name:ident {
            $($(#[$field_attribute:meta])* pub $field:ident: $type:ty,)+
        }
    ) => {
        $(#[$attribute])*
        #[derive(Clone, Copy, Debug, Default, PartialEq)]
        #[non_exhaustive]
        $visibility struct $name {
            $($(#[$field_attribute])* pub $field: $type,)+
        }

        impl $crate::model::MetricSet for $name {
            fn list(&self) -> Vec<$crate::model::Metric> {
                vec![$($crate::model::Metric {
                    name: stringify!($field),
                    kind: <$type as $crate::model::MetricValue>::KIND,
                    value: $crate::model::MetricValue::to_value(&self.$field),
                },)+]
            }

            fn from_fn(mut value: impl FnMut(&'static str) -> Option<f64>) -> Self {
                Self {
                    $($field: $crate::model::MetricValue::from_value(value(stringify!($field))),)+
                }
            }
        }
    };
}
pub(crate) use metric_set;
