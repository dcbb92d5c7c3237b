//! The messages between endpoints: `WL`, a version byte, and one [`Message`] in postcard.
//!
//! Any change to what a released peer is sent needs a new version.
//!
//! What a peer may ignore travels where version 1 leaves room: a [`Note`] in NATS headers, and
//! marks in numbers that the other side only sends back.

use async_nats::HeaderMap;
use bytes::Bytes;
use percent_encoding::{AsciiSet, CONTROLS, percent_decode_str, utf8_percent_encode};
use serde::{Deserialize, Serialize};

use crate::queue::protocol::{Place, Request};

const MAGIC: [u8; 2] = *b"WL";
const VERSION: u8 = 1;

/// The most that a reply adds to its items.
pub(crate) const REPLY_OVERHEAD: usize = 56;
/// The most that an item adds to its payload.
pub(crate) const ITEM_OVERHEAD: usize = 24;
/// Keeps a receipt under 600 bytes, whatever the server's limit.
pub(crate) const MOST_RUNS: usize = 32;

/// In a loan's number: the item may have killed a consumer. In a request's serial: the consumer has
/// such an item now, and is to be given no other.
pub(crate) const ISOLATED: u64 = 1 << 63;
/// Added to a request's hops, it is past any `max_hops`, so that the first producer keeps the probe.
pub(crate) const NO_FORWARDING: u32 = 1 << 20;

/// The largest payload that fits, alone, in a reply of at most `max_payload` bytes.
pub(crate) fn max_item_size(max_payload: usize) -> usize {
    max_payload.saturating_sub(REPLY_OVERHEAD + ITEM_OVERHEAD)
}

/// Names one endpoint among all that a queue ever has. It is drawn at random.
pub(crate) type Address = u64;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Message {
    /// To a producer. It is `invited` if it follows that producer's offer.
    Probe {
        consumer: Address,
        request: Request,
        invited: bool,
    },
    /// To a consumer.
    Reply(Reply),
    /// To a consumer: its probe waits at `producer`.
    Parked {
        producer: Address,
        request: Request,
        place: Place,
    },
    /// To a producer: the probe at `place` is no longer wanted.
    Withdraw { place: Place },
    /// To a producer.
    Receipt(Receipt),
    /// To a producer that may have items. If it has none, it passes this on, `passes` more times.
    Seek { consumer: Address, passes: u8 },
    /// To a consumer that may be waiting. If it is not, it passes this on, `passes` more times.
    Offer { producer: Address, passes: u8 },
    /// To a sound consumer. The first release never joins their group, and so never gets one. If it
    /// is no longer sound, it passes this on, `passes` more times.
    RollCall { producer: Address, passes: u8 },
    /// To a producer, only as the answer to its roll call.
    Present { consumer: Address },
}

/// Items on loan.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Reply {
    pub(crate) producer: Address,
    pub(crate) request: Request,
    /// Tells this loan of the items from earlier and later ones.
    pub(crate) loan: u64,
    pub(crate) lease_ms: u32,
    pub(crate) items: Vec<Item>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Item {
    pub(crate) sequence: u64,
    pub(crate) attempt: u32,
    pub(crate) payload: Bytes,
}

/// What became of some items of one loan.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Receipt {
    pub(crate) loan: u64,
    pub(crate) verdict: Verdict,
    pub(crate) runs: Vec<Run>,
    #[serde(skip)]
    pub(crate) note: Option<Note>,
}

/// Says more of a failure. With [`Verdict::Extend`], it says that the attempt has failed already.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Note {
    /// No other attempt is to be made.
    pub(crate) is_final: bool,
    pub(crate) reason: Option<String>,
}

impl Note {
    const OUTCOME: &str = "Waitline-Outcome";
    const REASON: &str = "Waitline-Reason";
    pub(crate) const LONGEST_REASON: usize = 1024;

    pub(crate) fn new(is_final: bool, reason: &str) -> Self {
        let reason = reason[..reason.floor_char_boundary(Self::LONGEST_REASON)].to_owned();
        Self {
            is_final,
            reason: Some(reason),
        }
    }

    /// Headers that take at most `room` bytes, with as much of the reason as fits.
    pub(crate) fn to_headers(&self, room: usize) -> HeaderMap {
        /// The names, the outcome and the line breaks.
        const FRAME: usize = 64;
        const ESCAPED: &AsciiSet = &CONTROLS.add(b'%').add(b' ');
        let mut headers = HeaderMap::new();
        headers.insert(
            Self::OUTCOME,
            if self.is_final { "rejected" } else { "failed" },
        );
        if let Some(reason) = &self.reason {
            // An escaped byte takes three.
            let reason = &reason[..reason.floor_char_boundary(room.saturating_sub(FRAME) / 3)];
            headers.insert(
                Self::REASON,
                utf8_percent_encode(reason, ESCAPED).to_string(),
            );
        }
        headers
    }

    pub(crate) fn from_headers(headers: &HeaderMap) -> Option<Self> {
        let is_final = headers.get(Self::OUTCOME)?.as_str() == "rejected";
        Some(match headers.get(Self::REASON) {
            Some(reason) => Self::new(
                is_final,
                &percent_decode_str(reason.as_str()).decode_utf8_lossy(),
            ),
            None => Self {
                is_final,
                reason: None,
            },
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Verdict {
    /// The work is done. This alone still counts after its loan has ended.
    Done,
    /// The attempt failed.
    Failed,
    /// No attempt was made.
    Untried,
    /// The lease now ends this long after the receipt arrives.
    Extend { ms: u32 },
}

/// The items from `first` to `more` places after it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Run {
    pub(crate) first: u64,
    pub(crate) more: u32,
}

impl Run {
    pub(crate) fn last(self) -> u64 {
        self.first.saturating_add(self.more.into())
    }
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Malformed {
    #[error("it is not a message of this library")]
    Foreign,
    #[error("it has wire version {0}, and this library speaks version {VERSION}")]
    Version(u8),
    #[error("it is cut short or corrupt")]
    Corrupt,
    #[error("it is meant for the other kind of endpoint")]
    Misdirected,
}

impl Message {
    pub(crate) fn encode(&self) -> Bytes {
        let items = match self {
            Self::Reply(reply) => reply.items.as_slice(),
            _ => &[],
        };
        let sizes = items.iter().map(|item| item.payload.len() + ITEM_OVERHEAD);
        let mut bytes = Vec::with_capacity(REPLY_OVERHEAD + sizes.sum::<usize>());
        bytes.extend(MAGIC);
        bytes.push(VERSION);
        let written = postcard::to_io(self, &mut bytes);
        written.expect("these types always serialise, and a vector has room");
        bytes.into()
    }

    pub(crate) fn decode(bytes: &[u8]) -> Result<Self, Malformed> {
        let body = match bytes.strip_prefix(&MAGIC) {
            Some([VERSION, body @ ..]) => body,
            Some([version, ..]) => return Err(Malformed::Version(*version)),
            _ => return Err(Malformed::Foreign),
        };
        match postcard::take_from_bytes(body) {
            Ok((Self::Receipt(receipt), _)) if receipt.runs.len() > MOST_RUNS => {
                Err(Malformed::Corrupt)
            }
            Ok((message, [])) => Ok(message),
            _ => Err(Malformed::Corrupt),
        }
    }
}

/// For fuzzing: decodes `bytes` and, if they are a message, gives it to a busy producer and a
/// waiting consumer. Says whether they were one. Any panic is a bug.
pub fn fuzz_wire(bytes: &[u8]) -> bool {
    let Ok(message) = Message::decode(bytes) else {
        return false;
    };
    assert_eq!(Message::decode(&message.encode()).as_ref(), Ok(&message));
    super::node::rehearse(&message);
    true
}

#[cfg(test)]
mod tests;
