//! What a node wants sent, in order.

use std::time::{Duration, Instant};

use super::{Group, Target};
use crate::queue::nats::wire::{Address, MOST_RUNS, Message, Note, Receipt, Run, Verdict};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Output {
    Send(Target, Message),
    Join(Group),
    Leave(Group),
}

#[derive(Debug, Default)]
pub(crate) struct Outbox {
    outputs: Vec<Output>,
    urgent: bool,
    /// When receipts that are not urgent must go.
    due: Option<Instant>,
    joined: [bool; Group::COUNT],
}

impl Outbox {
    /// How long a receipt may wait for others to share its message.
    const GATHER: Duration = Duration::from_millis(1);
    /// Only extensions can pile up without bound while the server is away.
    const MOST_EXTENSIONS: usize = 65_536;

    fn push(&mut self, output: Output) {
        self.outputs.push(output);
        self.urgent = true;
    }

    pub(super) fn send(&mut self, endpoint: Address, message: Message) {
        self.push(Output::Send(Target::Endpoint(endpoint), message));
    }

    pub(super) fn send_any(&mut self, group: Group, message: Message) {
        self.push(Output::Send(Target::AnyOf(group), message));
    }

    pub(super) fn has_joined(&self, group: Group) -> bool {
        self.joined[group as usize]
    }

    pub(super) fn join(&mut self, group: Group) {
        if !std::mem::replace(&mut self.joined[group as usize], true) {
            self.push(Output::Join(group));
        }
    }

    pub(super) fn leave(&mut self, group: Group) {
        if std::mem::take(&mut self.joined[group as usize]) {
            self.push(Output::Leave(group));
        }
    }

    /// Adds one item to the last receipt if that is alike, and to a new one otherwise.
    pub(super) fn receipt(
        &mut self,
        to: Address,
        loan: u64,
        sequence: u64,
        verdict: Verdict,
        note: Option<Note>,
    ) {
        let alone = Run {
            first: sequence,
            more: 0,
        };
        let target = Target::Endpoint(to);
        if let Some(Output::Send(last_target, Message::Receipt(last))) = self.outputs.last_mut()
            && (*last_target, last.loan, last.verdict) == (target, loan, verdict)
            && last.note == note
            && last.runs.len() < MOST_RUNS
        {
            match last.runs.last_mut() {
                Some(run) if run.last().checked_add(1) == Some(sequence) => run.more += 1,
                _ => last.runs.push(alone),
            }
            return;
        }
        if matches!(verdict, Verdict::Extend { .. }) && self.outputs.len() > Self::MOST_EXTENSIONS {
            return;
        }
        let receipt = Receipt {
            loan,
            verdict,
            runs: vec![alone],
            note,
        };
        self.outputs
            .push(Output::Send(target, Message::Receipt(receipt)));
    }

    pub(super) fn copy_acknowledgements(&mut self, from: &Self) {
        for output in &from.outputs {
            if matches!(output, Output::Send(_, Message::Receipt(it)) if it.verdict == Verdict::Done)
            {
                self.push(output.clone());
            }
        }
    }

    /// Call after [`receipt`](Self::receipt), if more may follow.
    pub(super) fn send_soon(&mut self, now: Instant) {
        self.due.get_or_insert(now + Self::GATHER);
    }

    /// Call after [`receipt`](Self::receipt), if there is nothing to wait for.
    pub(super) fn send_now(&mut self) {
        self.urgent = !self.outputs.is_empty();
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.due
    }

    pub(crate) fn is_urgent(&self) -> bool {
        self.urgent
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.outputs.is_empty()
    }

    /// Everything, if any of it is due.
    pub(crate) fn take(&mut self, now: Instant) -> Vec<Output> {
        if !self.urgent && self.due.is_none_or(|due| now < due) {
            return Vec::new();
        }
        (self.urgent, self.due) = (false, None);
        std::mem::take(&mut self.outputs)
    }
}
