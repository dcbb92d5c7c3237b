//! The subjects of one queue, all under `waitline.NAME`.

use async_nats::Subject;

use super::ConnectError;
use super::node::{Group, Target};
use super::wire::Address;

#[derive(Debug)]
pub(super) struct Subjects {
    prefix: String,
    groups: [Subject; Group::COUNT],
}

impl Subjects {
    pub(super) const LONGEST_NAME: usize = 128;

    /// The client hardly checks subjects, so a dot, a wildcard or a line break is refused here.
    pub(super) fn new(name: &str) -> Result<Self, ConnectError> {
        let allowed = |byte: u8| byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'-');
        if !(1..=Self::LONGEST_NAME).contains(&name.len()) || !name.bytes().all(allowed) {
            return Err(ConnectError::InvalidName);
        }
        let prefix = format!("waitline.{name}");
        // The last is shaped like an inbox, so that rights which were enough without it cover it.
        let groups = ["producers", "stocked", "waiting", "0000000000000000.in"];
        Ok(Self {
            groups: groups.map(|group| format!("{prefix}.{group}").into()),
            prefix,
        })
    }

    /// A pattern for them all.
    pub(super) fn all(&self) -> String {
        format!("{}.>", self.prefix)
    }

    pub(super) fn of(&self, target: Target) -> Subject {
        match target {
            Target::AnyOf(group) => self.groups[group as usize].clone(),
            Target::Endpoint(address) => self.at(address, "in"),
        }
    }

    /// What an endpoint listens to: its messages, and its bounces.
    pub(super) fn inbox(&self, address: Address) -> Subject {
        self.at(address, "*")
    }

    /// Where the server says that the consumer of `loan` is gone.
    pub(super) fn bounce(&self, producer: Address, loan: u64) -> Subject {
        self.at(producer, loan)
    }

    pub(super) fn bounced_loan(subject: &str) -> Option<u64> {
        subject.rsplit_once('.')?.1.parse().ok()
    }

    fn at(&self, address: Address, last: impl std::fmt::Display) -> Subject {
        format!("{}.{address:016x}.{last}", self.prefix).into()
    }
}
