//! Keeps an eye on a queue's connection, and times a message through it now and then.
//!
//! The client's own pings wait behind a large message, so short ones would cut a slow link that
//! works. Here any byte that arrives is a sign of life, and what was sent lately earns more time.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use async_nats::Subscriber;
use bytes::Bytes;
use futures_util::StreamExt;
use tokio::time::timeout;

use super::connection::Troubles;
use super::link::{Link, new_address};
use super::node::Target;

/// Time is counted in ticks, so that a pause of this process is not taken for the server's.
const TICK: Duration = Duration::from_millis(500);
const TICKS_PER_ECHO: u64 = 4;
const SILENT_TICKS: u64 = 12;
/// A link may be as slow as 10 kB a second. The client counts each byte that it sends twice.
const BYTES_PER_TICK: u64 = 10_000;
const TICKS_PER_RESUBSCRIPTION: u64 = 10;

/// However the task ends, the client is gone or about to be.
struct NoteClosed(Arc<Troubles>);

impl Drop for NoteClosed {
    fn drop(&mut self) {
        self.0.note_closed();
    }
}

/// Runs until the queue or its client is gone. It reconnects only a connection that `is_ours`.
pub(super) fn watch(link: Weak<Link>, is_ours: bool) -> impl Future<Output = Option<()>> {
    let closed = link
        .upgrade()
        .map(|link| NoteClosed(Arc::clone(&link.troubles)));
    async move {
        let _closed = closed;
        let first = link.upgrade()?;
        let subject = first.subjects.of(Target::Endpoint(new_address()));
        let mut echoes = first.client.subscribe(subject.clone()).await.ok()?;
        let counts = first.client.statistics();
        drop(first);
        // Relaxed, here and below: the counts guard no data.
        let (mut heard, mut silent_ticks, mut confirmed) = (0, 0, 0);
        let mut echo = None;
        for tick in 1_u64.. {
            let has_come = await_tick(&mut echoes).await?;
            let link = link.upgrade()?;
            if let Some((number, sent, bytes)) = echo
                && let Some((_, arrived)) = has_come.filter(|&(came, _)| came == number)
            {
                link.meter.note_transit(arrived - sent);
                confirmed = bytes;
            }
            link.note_account_limit();
            let (received, sent) = (
                counts.in_bytes.load(Relaxed),
                counts.out_bytes.load(Relaxed),
            );
            let is_silent = std::mem::replace(&mut heard, received) == received;
            silent_ticks = if is_silent && link.is_connected() {
                silent_ticks + 1
            } else {
                0
            };
            if !link.is_connected() {
                continue;
            }
            let is_dead = silent_ticks > SILENT_TICKS + (sent - confirmed) / BYTES_PER_TICK;
            let is_time = tick.is_multiple_of(TICKS_PER_RESUBSCRIPTION);
            if is_ours && (is_dead || is_time && link.troubles.take_lost_subscription()) {
                if is_dead {
                    link.troubles.note_error("the server has stopped answering");
                }
                silent_ticks = 0;
                _ = timeout(TICK, link.client.force_reconnect()).await;
            } else if tick.is_multiple_of(TICKS_PER_ECHO) {
                echo = Some((tick, Instant::now(), sent));
                let number = Bytes::copy_from_slice(&tick.to_le_bytes());
                _ = timeout(TICK, link.client.publish(subject.clone(), number)).await;
            }
        }
        None
    }
}

/// Waits for one tick. Gives the last echo that came meanwhile, and when. `None` if the client has
/// closed.
async fn await_tick(echoes: &mut Subscriber) -> Option<Option<(u64, Instant)>> {
    let mut last = None;
    let listen = async {
        while let Some(echo) = echoes.next().await {
            let number = echo.payload[..].try_into().map(u64::from_le_bytes);
            last = number.ok().map(|number| (number, Instant::now()));
        }
    };
    timeout(TICK, listen).await.is_err().then_some(last)
}
