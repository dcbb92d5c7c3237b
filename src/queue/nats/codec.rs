//! Turns items into payloads and back.

use bytes::Bytes;
use serde::Serialize;
use serde::de::DeserializeOwned;

pub(super) struct Codec<T> {
    pub(super) encode: fn(&T) -> Result<Bytes, String>,
    pub(super) decode: fn(Bytes) -> Result<T, String>,
}

impl<T: Serialize + DeserializeOwned> Codec<T> {
    /// CBOR describes itself, so every serde attribute works, and a type can gain fields.
    pub(super) const CBOR: Self = Self {
        encode: |item| {
            let mut payload = Vec::new();
            match ciborium::into_writer(item, &mut payload) {
                Ok(()) => Ok(payload.into()),
                Err(ciborium::ser::Error::Value(reason)) => Err(reason),
                Err(ciborium::ser::Error::Io(error)) => Err(error.to_string()),
            }
        },
        decode: |payload| {
            let mut rest = &payload[..];
            match ciborium::from_reader(&mut rest) {
                Ok(item) if rest.is_empty() => Ok(item),
                Ok(_) => Err("it has bytes after its value".to_owned()),
                Err(ciborium::de::Error::Semantic(_, reason)) => Err(reason),
                Err(ciborium::de::Error::RecursionLimitExceeded) => {
                    Err("it is nested too deeply".to_owned())
                }
                Err(_) => Err("it is not CBOR".to_owned()),
            }
        },
    };
}

impl Codec<Bytes> {
    pub(super) const RAW: Self = Self {
        encode: |item| Ok(item.clone()),
        decode: Ok,
    };
}

impl<T> Clone for Codec<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Codec<T> {}
