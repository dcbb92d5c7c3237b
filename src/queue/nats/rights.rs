//! Checks that the server carries each of a queue's subjects for this user.
//!
//! A server that denies one says so only in passing, and endpoints would wait for ever. So a message
//! is sent to each, which does real endpoints no harm, and must come back.

use std::time::{Duration, Instant};

use futures_util::{FutureExt, StreamExt};
use tokio::task::coop;
use tokio::time::{sleep, timeout};

use super::ConnectError;
use super::connection::generalise;
use super::link::{ECHO_TIMEOUT, Link, new_address};
use super::node::{Group, Target};
use super::wire::Message;
use crate::queue::protocol::{Place, Request};

/// How long the server's complaint may take to pass through the client.
const COMPLAINT: Duration = Duration::from_millis(100);

pub(super) async fn check_rights(link: &Link) -> Result<(), ConnectError> {
    let complaint = || {
        let mut errors = link.troubles.describe(link.state()).errors.into_iter();
        errors.find(|error| error.starts_with(super::server::SERVER_SAYS))
    };
    let has_complained = async {
        while complaint().is_none() {
            sleep(COMPLAINT).await;
        }
        // Long enough to find out which subject it was.
        sleep(10 * COMPLAINT).await;
    };
    let refused = tokio::select! {
        refused = timeout(ECHO_TIMEOUT, first_refused(link)) => refused.ok().flatten(),
        () = has_complained => Some(Some(format!("{}ID.in", link.subjects.all().trim_end_matches('>')))),
    };
    let Some(subject) = refused.ok_or_else(|| link.no_answer())? else {
        return Ok(());
    };
    sleep(COMPLAINT).await;
    Err(ConnectError::Refused {
        subject: generalise(&subject),
        reason: complaint().unwrap_or_else(|| "a message there did not come back".to_owned()),
        subjects: link.subjects.all(),
    })
}

/// `None` if the client has closed.
async fn first_refused(link: &Link) -> Option<Option<String>> {
    let (client, subjects, address) = (&link.client, &link.subjects, new_address());
    let place = Place::NOWHERE;
    let for_producers = Message::Withdraw { place }.encode();
    // No request has the serial 0.
    let (producer, request) = (address, Request::default());
    let for_consumers = Message::Parked {
        producer,
        request,
        place,
    }
    .encode();

    let mut inbox = client.subscribe(subjects.inbox(address)).await.ok()?;
    let mut groups = Vec::new();
    for (target, message) in [
        (Target::AnyOf(Group::Producers), &for_producers),
        (Target::AnyOf(Group::Stocked), &for_producers),
        (Target::AnyOf(Group::Waiting), &for_consumers),
        (Target::Endpoint(new_address()), &for_consumers),
    ] {
        let subject = subjects.of(target);
        // In a group of its own, it takes no message from the endpoints.
        let copies = client.queue_subscribe(subject.clone(), format!("{address:x}"));
        groups.push((subject.clone(), copies.await.ok()?, message));
        client.publish(subject, message.clone()).await.ok()?;
    }
    // The server keeps one connection's messages in order, so the others come before this one.
    let (own, sent) = (subjects.of(Target::Endpoint(address)), Instant::now());
    client.publish(own, for_consumers.clone()).await.ok()?;
    // A waiting consumer withdraws the request that it was told of, and that can come first.
    while inbox.next().await?.payload != for_consumers {}
    link.meter.note_transit(sent.elapsed());
    Some(
        groups
            .into_iter()
            .find_map(|(subject, mut copies, message)| {
                let next = || coop::unconstrained(copies.next()).now_or_never()?;
                let has_come = std::iter::from_fn(next).any(|copy| copy.payload == message);
                (!has_come).then(|| subject.to_string())
            }),
    )
}
