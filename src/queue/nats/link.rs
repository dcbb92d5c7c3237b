//! The connection that a queue's endpoints share, and the task that serves each of them.

use std::future::poll_fn;
use std::hash::{BuildHasher, RandomState};
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::task::{Context, Poll};
use std::time::{Duration, Instant, SystemTime};

use async_nats::connection::State as Connection;
use async_nats::{Client, StatusCode, Subscriber};
use bytes::Bytes;
use futures_util::StreamExt;
use tokio::runtime::Handle;
use tokio::time::{sleep_until, timeout};

use super::connection::Troubles;
use super::endpoint::Endpoint;
use super::meter::Meter;
use super::node::{Group, Node, Output, Settings, Target};
use super::subjects::Subjects;
use super::wire::{Address, Malformed, Message, Note, Receipt, max_item_size};
use super::{ConnectError, ConnectionState};
use crate::events::emit;

/// How long the server may take to send a message back.
pub(super) const ECHO_TIMEOUT: Duration = Duration::from_secs(5);
/// How often a task looks whether the connection is back.
const OUTAGE_POLL: Duration = Duration::from_millis(50);
/// How long a finished endpoint stays, to hand back or pass on what was on its way.
const LINGER: Duration = Duration::from_millis(200);
/// How long a finished endpoint waits for the server, to send its last receipts.
const LINGER_IN_OUTAGE: Duration = Duration::from_secs(30);
/// A timer that fires this late shows that the process was not running.
const STALL: Duration = Duration::from_millis(250);
/// The most messages taken from one subscription before the node is served.
const GULP: usize = 64;

pub(super) struct Link {
    pub(super) name: String,
    pub(super) settings: Settings,
    pub(super) subjects: Subjects,
    pub(super) client: Client,
    /// The `max_payload` that the server gave after the login, which the client does not heed.
    pub(super) account_limit: AtomicUsize,
    pub(super) troubles: Arc<Troubles>,
    pub(super) runtime: Handle,
    pub(super) meter: Arc<Meter>,
}

pub(super) fn new_address() -> Address {
    // The keys are random for each process. The rest sets forks and restored images apart.
    RandomState::new().hash_one((SystemTime::now(), std::process::id()))
}

impl Link {
    pub(super) fn max_payload(&self) -> usize {
        // Relaxed: it guards no data.
        let account_limit = self.account_limit.load(Ordering::Relaxed);
        self.client.max_payload().min(account_limit)
    }

    pub(super) fn note_account_limit(&self) {
        if let Some(info) = self.client.try_server_info() {
            (self.account_limit).store(info.max_payload, Ordering::Relaxed);
        }
    }

    pub(super) fn state(&self) -> ConnectionState {
        match self.is_connected() {
            true => ConnectionState::Connected,
            false => ConnectionState::Reconnecting,
        }
    }

    pub(super) fn max_item_size(&self) -> usize {
        max_item_size(self.max_payload())
    }

    pub(super) fn is_connected(&self) -> bool {
        self.client.connection_state() == Connection::Connected
    }

    pub(super) fn no_answer(&self) -> ConnectError {
        let subjects = self.subjects.all();
        ConnectError::NoAnswer { subjects }
    }

    /// Times a message to itself. Unlike a flush, it proves that the server has all earlier ones.
    pub(super) async fn echo(&self) -> Result<Duration, ConnectError> {
        let echo = async {
            let subject = self.subjects.of(Target::Endpoint(new_address()));
            let mut inbox = self.client.subscribe(subject.clone()).await.ok()?;
            let sent = Instant::now();
            self.client.publish(subject, Bytes::new()).await.ok()?;
            inbox.next().await.map(|_| sent.elapsed())
        };
        let time = timeout(ECHO_TIMEOUT, echo).await.ok().flatten();
        time.ok_or_else(|| self.no_answer())
    }

    /// Starts an endpoint and its task.
    pub(super) fn start<N: Node>(
        self: &Arc<Self>,
        node: impl FnOnce(Address) -> N,
    ) -> Arc<Endpoint<N>> {
        let address = new_address();
        let endpoint = Arc::new(Endpoint::new(address, node(address)));
        self.meter.enrol(address, Arc::clone(&endpoint) as _);
        let mut carrier = Carrier {
            link: Arc::clone(self),
            endpoint: Arc::clone(&endpoint),
            groups: [const { None }; Group::COUNT],
            arrived: Vec::new(),
            connects: self.connects(),
            finished: None,
        };
        self.runtime.spawn(async move { carrier.run().await });
        endpoint
    }

    /// How often the client has connected, and the limit that holds now.
    fn connects(&self) -> (u64, usize) {
        // Relaxed: only a change in the count matters, and it guards no data.
        let count = self.client.statistics().connects.load(Ordering::Relaxed);
        (count, self.max_payload())
    }
}

/// Carries one endpoint's messages and keeps its time.
struct Carrier<N: Node> {
    link: Arc<Link>,
    endpoint: Arc<Endpoint<N>>,
    groups: [Option<Subscriber>; Group::COUNT],
    arrived: Vec<async_nats::Message>,
    /// What the node was last told of.
    connects: (u64, usize),
    finished: Option<Instant>,
}

/// Takes what has arrived. `None` if the client has closed for good.
fn gulp(
    subscriber: &mut Subscriber,
    most: usize,
    into: &mut Vec<async_nats::Message>,
    cx: &mut Context<'_>,
) -> Option<()> {
    for _ in 0..most {
        match subscriber.poll_next_unpin(cx) {
            Poll::Ready(message) => into.push(message?),
            Poll::Pending => break,
        }
    }
    Some(())
}

impl<N: Node> Carrier<N> {
    async fn run(&mut self) -> Option<()> {
        let inbox = self.link.subjects.inbox(self.endpoint.address);
        let mut inbox = self.link.client.subscribe(inbox).await.ok()?;
        let endpoint = Arc::clone(&self.endpoint);
        let mut timer = pin!(sleep_until(Instant::now().into()));
        let mut armed: Option<Instant> = None;
        loop {
            let now = Instant::now();
            if armed
                .take_if(|due| *due <= now)
                .is_some_and(|due| now > due + STALL)
            {
                endpoint.lock().node.on_stall(now);
            }
            let (outputs, deadline) = self.serve(now);
            if !outputs.is_empty() {
                self.send(outputs).await;
            }
            if self.farewell().is_some_and(|farewell| farewell <= now) {
                return timeout(ECHO_TIMEOUT, self.link.client.flush())
                    .await
                    .ok()?
                    .ok();
            }
            // A timer that is set too early is left alone: moving it costs more than waking.
            let deadline = [deadline, self.farewell()].into_iter().flatten().min();
            if let Some(due) = deadline.filter(|&due| armed.is_none_or(|armed| due < armed)) {
                timer.as_mut().reset(due.into());
                armed = deadline;
            }
            endpoint.lock().alarm = armed;
            tokio::select! {
                open = poll_fn(|cx| self.poll_messages(&mut inbox, cx)) => open?,
                () = endpoint.nudge.notified() => {}
                () = &mut timer, if armed.is_some() => {
                    // One that is very late is left for the next round to notice.
                    armed.take_if(|due| Instant::now() <= *due + STALL);
                }
            }
        }
    }

    fn farewell(&self) -> Option<Instant> {
        self.finished
            .map(|finished| match self.link.is_connected() {
                true => finished + LINGER,
                false => finished + LINGER_IN_OUTAGE,
            })
    }

    fn poll_messages(&mut self, inbox: &mut Subscriber, cx: &mut Context<'_>) -> Poll<Option<()>> {
        for group in self.groups.iter_mut().flatten() {
            _ = gulp(group, GULP, &mut self.arrived, cx);
        }
        // The inbox is read last and served first, so that a probe does not overtake the items
        // that its consumer handed back just before.
        let from_groups = self.arrived.len();
        let open = gulp(inbox, GULP, &mut self.arrived, cx);
        self.arrived.rotate_left(from_groups);
        match open {
            Some(()) if self.arrived.is_empty() => Poll::Pending,
            _ => Poll::Ready(open),
        }
    }

    /// Gives the node what has arrived and the time. Returns what to send, and when to come back.
    fn serve(&mut self, now: Instant) -> (Vec<Output>, Option<Instant>) {
        let (mut messages, mut bounces, mut malformed) = (Vec::new(), Vec::new(), Vec::new());
        for arrival in self.arrived.drain(..) {
            if arrival.status == Some(StatusCode::NO_RESPONDERS) {
                bounces.extend(Subjects::bounced_loan(&arrival.subject));
            } else {
                let mut message = Message::decode(&arrival.payload);
                if let (Ok(Message::Receipt(receipt)), Some(headers)) =
                    (&mut message, &arrival.headers)
                {
                    receipt.note = Note::from_headers(headers);
                }
                messages.push(message);
            }
        }
        let (connected, connects) = (self.link.is_connected(), self.link.connects());

        let mut state = self.endpoint.lock();
        let node = &mut state.node;
        for message in messages {
            let handled = message.and_then(|message| node.on_message(message, now));
            malformed.extend(handled.err());
        }
        for loan in bounces {
            node.on_bounce(loan, now);
        }
        // In an outage the node's clock stands still, so that it uses up no attempts, and its
        // retries do not pile up.
        let mut next = (Vec::new(), Some(now + OUTAGE_POLL));
        if connected {
            if std::mem::replace(&mut self.connects, connects) != connects {
                node.on_reconnect(connects.1, now);
            }
            node.on_time(now);
            next = (node.outbox().take(now), node.deadline());
        }
        if node.is_finished() {
            self.finished.get_or_insert(now);
        }
        let has_news = node.take_news();
        let owner = state.owner.take_if(|_| has_news);
        let is_first = state.malformed == 0;
        state.malformed += malformed.len() as u64;
        state.sending = !next.0.is_empty();
        // Whatever the owner does until the timer is set must wake this task.
        state.alarm = None;
        drop(state);

        if let Some(owner) = owner {
            owner.wake();
        }
        if let Some(reason) = malformed.first() {
            self.note_malformed(reason, is_first);
        }
        next
    }

    fn note_malformed(&self, reason: &Malformed, is_first: bool) {
        if is_first {
            emit!(
                WARN,
                "waitline::queue",
                "ignoring a message",
                queue = self.link.name.clone(),
                reason = tracing::field::display(reason.to_string())
            );
        } else {
            emit!(
                DEBUG,
                "waitline::queue",
                "ignoring a message",
                queue = self.link.name.clone(),
                reason = tracing::field::display(reason.to_string())
            );
        }
    }

    async fn send(&mut self, outputs: Vec<Output>) {
        for output in outputs {
            match output {
                Output::Send(target, message) => self.publish(target, &message).await,
                Output::Join(group) => {
                    let subject = self.link.subjects.of(Target::AnyOf(group));
                    let joining = self.link.client.queue_subscribe(subject, "any".to_owned());
                    self.groups[group as usize] = joining.await.ok();
                }
                Output::Leave(group) => {
                    // Dropping it would unsubscribe too, but perhaps after the next output.
                    if let Some(mut subscriber) = self.groups[group as usize].take() {
                        _ = subscriber.unsubscribe().await;
                        let waker = std::task::Waker::noop();
                        let cx = &mut Context::from_waker(waker);
                        _ = gulp(&mut subscriber, GULP, &mut self.arrived, cx);
                    }
                }
            }
        }
        let mut state = self.endpoint.lock();
        state.sending = false;
        let flushing = state.flushing;
        let owner = state.owner.take_if(|_| flushing);
        drop(state);
        if let Some(owner) = owner {
            owner.wake();
        }
    }

    /// A message that the client refuses is as good as lost, which the protocol allows for.
    async fn publish(&mut self, target: Target, message: &Message) {
        let Link {
            client, subjects, ..
        } = &*self.link;
        let (subject, payload) = (subjects.of(target), message.encode());
        let published = match message {
            Message::Reply(reply) => {
                let bounce = subjects.bounce(reply.producer, reply.loan);
                client.publish_with_reply(subject, bounce, payload).await
            }
            Message::Receipt(Receipt {
                note: Some(note), ..
            }) => {
                let headers =
                    note.to_headers(self.link.max_payload().saturating_sub(payload.len()));
                client.publish_with_headers(subject, headers, payload).await
            }
            _ => client.publish(subject, payload).await,
        };
        if let Err(error) = published {
            (self.link.troubles).note_error(&format!("cannot send a message: {}", error.kind()));
        }
    }
}

/// However the task ends, with its runtime or by a panic included, the owner must not wait for it.
impl<N: Node> Drop for Carrier<N> {
    fn drop(&mut self) {
        self.link.meter.retire(self.endpoint.address);
        let mut state = self.endpoint.lock();
        state.stopped = true;
        let owner = state.owner.take();
        drop(state);
        if let Some(owner) = owner {
            owner.wake();
        }
    }
}
